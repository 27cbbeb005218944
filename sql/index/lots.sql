-- A lot is the relatives that imputation treats alike: those of one cell and wave whose next price comes in
-- the same wave. The index, and each replicate of it, can therefore be computed from sums by lot.
-- One row for each lot, in the order of the waves.
select
    (row_number() over (order by t, cell, strand, matched, continues, last_t) - 1)::int as lot,
    t,
    cell,
    strand,
    matched,
    continues,
    last_t,
    count(*) as prices,
    sum(weight) as total_weight
from $relatives
group by t, cell, strand, matched, continues, last_t
order by lot
