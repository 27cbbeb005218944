-- The units whose returns the links draw on, with their mean design weights.
-- One row for each such unit.
select
    unit,
    avg(d) as d,
    (row_number() over (order by unit) - 1)::int as place
from $terms
group by unit
