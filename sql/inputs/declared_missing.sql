-- How much of a column is missing.
-- One row.
select
    count(*) as row_count,
    count(*) filter ($is_missing) as missing,
    100 * missing / nullif(row_count, 0) as missing_pct
from $relation
