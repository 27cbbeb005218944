-- Weighting cells: rows that share every value the weighting uses, and so share their factors.
-- One row for each cell.
with grouped as (
    select
        $group_columns,
        min(_row) as _cell_row,
        count(*) filter ($weight > 0) as _rows,
        sum($weight) as _base,
        sum($weight * $weight) as _squares
    from $relation
    group by all
)

select
    *,
    (row_number() over (order by _cell_row) - 1)::int as _cell
from grouped
