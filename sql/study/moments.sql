-- The moments of y and x in Gupta and Shabbir's (2010) formulas, which all have the divisor N - 1.
-- One row for each stratum of the population, in the order of the labels.
with standardised as (
    select
        $stratum as label,
        avg($x) over stratum as mean_x,
        stddev_samp($x) over stratum as sd_x,
        stddev_samp($y) over stratum as sd_y,
        ($x - mean_x) / sd_x as u,
        ($y - avg($y) over stratum) / sd_y as v
    from $population
    window stratum as (partition by $stratum)
)

select
    any_value(mean_x) as mean_x,
    any_value(sd_x / mean_x) as cv_x,
    any_value(sd_y) as sd_y,
    sum(u * v) / (count(*) - 1) as correlation,
    $lambdas
from standardised
group by label
order by label
