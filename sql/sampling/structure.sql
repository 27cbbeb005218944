-- The design as NumPy takes it: each unit's place at every level, and its probabilities.
-- One row for each unit, in order.
select
    _first_row,
    $columns
from $units
order by $unit
