-- Two tables that share no unit, as one. The second's cells are numbered on from the first's.
-- One row for each unit.
select * from $one
union all
select * replace (cell + $cells as cell) from $other
