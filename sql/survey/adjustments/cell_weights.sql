-- The design weight that the adjustments start from.
-- One row for each weighting cell, in order.
select
    _base,
    _outcome = 0 as responds
from $cells
order by _cell
