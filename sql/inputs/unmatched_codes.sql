-- The codes that one table has and another lacks.
-- One row for each such code.
select $ours as id
from $one
where id is not null
except
select $theirs as id
from $other
