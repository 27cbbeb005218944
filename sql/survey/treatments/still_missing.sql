-- The units whose run of missing returns reaches back through one more wave, in the same class.
-- One row for each such unit.
select
    earlier.unit,
    earlier.cell
from $earlier as earlier
semi join $later as later on earlier.unit = later.unit and earlier.cell = later.cell
where earlier.y is null
