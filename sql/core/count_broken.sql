-- How many rows break each rule.
-- One row, with a column for each rule.
select $counts
from $relation
