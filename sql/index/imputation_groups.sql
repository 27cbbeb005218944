-- An imputation group is the relatives that imputation treats alike: those of one cell and wave whose next
-- price comes in the same wave. The index, and each replicate of it, is computed from sums by group.
-- One row for each group, in the order of the waves.
select
    (row_number() over (order by t, cell, linked_series, matched, continues, last_t) - 1)::int
        as group_number,
    t,
    cell,
    linked_series,
    matched,
    continues,
    last_t,
    count(*) as prices,
    sum(weight) as total_weight
from $relatives
group by t, cell, linked_series, matched, continues, last_t
order by group_number
