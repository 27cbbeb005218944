-- Each unit of the population with its stratum, its PSU and its measure of size.
-- PSUs are numbered stratum by stratum, in the order in which the file first has them.
-- One row for each row of the population, in its order.
with units as (
    select
        _row,
        $stratum as label,
        min(_row) over (partition by $stratum, $cluster) as first_row,
        $measure as measure
    from $population
)

select
    label,
    dense_rank() over (order by label) - 1 as stratum,
    dense_rank() over (order by label, first_row) - 1 as psu,
    measure
from units
order by _row
