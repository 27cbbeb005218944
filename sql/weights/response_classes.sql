-- The names of the nonresponse classes, in the order of their numbers.
-- One row for each class.
select any_value($label) as label
from $cells
group by $keys
order by $keys
