-- Which cells of two tables share a unit. A null is a unit that the other table leaves out.
-- One row for each such pair of cells.
select
    one.cell as one_cell,
    other.cell as other_cell,
    bool_and(coalesce(one.adds_nothing, other.adds_nothing)) as adds_nothing
from $one as one
full outer join $other as other on one.unit = other.unit
group by one.cell, other.cell
