-- How often each value of a column occurs.
-- One row for each value that is not missing.
select
    $code as code,
    count(*) as times
from $relation
where $code is not null
group by 1
