-- The populations that one file holds, in the order in which it first has them.
-- One row for each population.
select $code as code
from $units
where $kept
group by all
order by min(_row)
