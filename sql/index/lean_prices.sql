-- The reported prices without their text, which only a refusal needs.
-- One row for each row of the files.
select
    arrival,
    t,
    item_number,
    price,
    unreadable is not null as unreadable
from ($reported) as reported
