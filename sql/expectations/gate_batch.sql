-- What a gate's expectations look at: a column for each rule, and nothing else.
-- One row for each row of the relation.
select $columns
from $relation
