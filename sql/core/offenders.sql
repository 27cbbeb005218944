-- The first few rows that break a rule, as a message names them.
-- One row for each offender shown.
select ($offender)::varchar as offender
from $relation
where $broken
order by $gravity desc, length(($offender)::varchar) asc, ($offender)::varchar asc
limit $shown
