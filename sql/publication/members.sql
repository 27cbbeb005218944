-- The cell of one table that each unit falls in.
-- One row for each unit.
select
    hash(units.company) as unit,
    cells.cell,
    ($adds_nothing) as adds_nothing
from $contributors as units
inner join $cells as cells on units.codes::varchar[] = cells.codes::varchar[] and $term = cells.term
where $kept
