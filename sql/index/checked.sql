-- What the price gate validates: the latest file, and any earlier one with a fault.
-- One row for each row of those files.
select
    $files as file,
    * exclude (item_number),
    item_number is not null as known,
    count(*) over (partition by arrival, t, item) as times
from ($reported) as reported
