-- Basak, Sud and Chandra's (2016) linearised slope m = (x - mean) E / Sxx, summed with the design weights.
-- The means are totals over the known population size, and E is the residual of the pi-estimator (1).
-- One row for each domain, unit and weighting cell.
with sample as (
    select
        $domain as domain_key,
        _unit,
        _cell,
        _d,
        $x as x,
        $y as y
    from $weighted
    where _d > 0 and domain_key != 'out'
),

centred as (
    select
        *,
        x - sum(_d * x) over inside / $population as dx,
        y - sum(_d * y) over inside / $population as dy
    from sample
    window inside as (partition by domain_key)
),

fitted as (
    select
        *,
        sum(_d * dx * dx) over inside as squares,
        sum(_d * dx * dy) over inside as products
    from centred
    window inside as (partition by domain_key)
)

select
    domain_key,
    _unit,
    _cell,
    coalesce(sum(_d * dx * (dy - products / nullif(squares, 0) * dx) / squares), 0) as score
from fitted
group by domain_key, _unit, _cell
