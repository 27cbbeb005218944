-- The sampled units of the last stage that matters to the variance, numbered in the order of their labels.
-- One row for each such unit. Level 0 is the stratum, level 1 the PSU, and so on; a label counts within
-- the levels above it.
with grouped as (
    select
        $group_columns,
        min(_row) as _first_row
    from $relation
    group by $keys
),

labelled as (
    select
        *,
        $labels
    from grouped
)

select
    $kept_columns,
    _first_row,
    $numbers
from labelled
