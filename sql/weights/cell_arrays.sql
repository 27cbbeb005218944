-- The cells as NumPy takes them.
-- One row for each cell, in order.
select
    _base,
    _outcome,
    $columns
from $cells
order by _cell
