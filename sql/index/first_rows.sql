-- The row that describes each item, among the rows of several files.
-- One row for each item.
select *
from $relation
where $item is not null
qualify row_number() over (partition by $item order by ($before) desc, _row asc) = 1
