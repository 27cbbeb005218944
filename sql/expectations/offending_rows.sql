-- The rows that break a rule, for a gate's report.
-- One row for each, up to a limit, in the relation's own order.
select columns(*)::varchar
from $relation
where $broken
limit $kept  -- noqa: AM09
