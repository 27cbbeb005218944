-- Each stratum's own regression of y on x, with the sums of the residuals r and of centred x.
-- The residuals are formed before they are squared, so a close fit loses no digits.
-- One row for each stratum, in order.
with sample as (
    select
        _id0 as stratum,
        $x as x,
        coalesce($y, 0) as y
    from $wave as wave
    inner join $units as units on wave._unit = $unit
),

centred as (
    select
        stratum,
        avg(x) over drawn as mean_x,
        avg(y) over drawn as mean_y,
        case when min(x) over drawn = max(x) over drawn then 0 else x - avg(x) over drawn end as dx,
        y - avg(y) over drawn as dy
    from sample
    window drawn as (partition by stratum)
),

fitted as (
    select
        *,
        coalesce(sum(dx * dy) over drawn / nullif(sum(dx * dx) over drawn, 0), 0) as slope,
        dy - slope * dx as r
    from centred
    window drawn as (partition by stratum)
)

select
    any_value(mean_x) as mean_x,
    any_value(mean_y) as mean_y,
    any_value(slope) as slope,
    sum(dx * dx) as x2,
    sum(pow(dx, 3)) as x3,
    sum(pow(dx, 4)) as x4,
    sum(r * r) as r2,
    sum(r * r * dx) as r2_x1,
    sum(r * r * dx * dx) as r2_x2
from fitted
group by stratum
order by stratum
