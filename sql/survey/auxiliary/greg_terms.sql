-- The terms of Singh, Horn and Yu's (1998) sums over pairs: t = d x, and the residual of (1.6) times the
-- design weight (plain) and the calibrated weight (a). Only differences within a stratum matter, so each is
-- centred there, which keeps the sums of their powers from cancelling.
-- One row for each unit.
with sample as (
    select
        _unit as unit,
        _d as d,
        _w as w,
        _d * $q as dq,
        $x as x,
        coalesce($y, 0) as y
    from $weighted
),

fitted as (
    select
        sample.*,
        units._id0 as stratum,
        strata.block,
        sample.y - sample.x * sum(sample.dq * sample.x * sample.y) over calibrated
        / nullif(sum(sample.dq * sample.x * sample.x) over calibrated, 0) as residual
    from sample
    inner join $units as units on sample.unit = $unit
    inner join $strata as strata on units._id0 = strata.stratum
    window calibrated as (partition by strata.block)
)

select
    unit,
    stratum,
    block,
    d * x as expanded_x,
    w * x as calibrated_x,
    -- Equal values must give exactly zero, which a mean that is rounded would not.
    case
        when min(d * x) over drawn = max(d * x) over drawn then 0 else d * x - avg(d * x) over drawn
    end as t,
    coalesce(d * residual - avg(d * residual) over drawn, 0) as plain,
    coalesce(w * residual - avg(w * residual) over drawn, 0) as a
from fitted
window drawn as (partition by stratum)
