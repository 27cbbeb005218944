-- Two numbers that stay the same for as long as a wave has the same units, and the same classes.
-- One row.
with cells as (
    select
        cell,
        bit_xor(unit) as units
    from $returned
    group by cell
)

select
    bit_xor(units) as of_units,
    bit_xor(hash(cell)) as of_classes
from cells
