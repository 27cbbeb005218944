-- One-sided winsorisation: Kokic and Bell (1994). A value y above its cutoff K = μ + L/(w - 1) becomes
-- K + (y - K)/w, so that its excess counts for the unit itself and for no other.
-- One row for each unit that has a value.
with valued as (
    select
        _row,
        _unit,
        _cell,
        _d as d,
        _w as w,
        $id as id,
        $y as y,
        $x as x,
        $code as class,
        $threshold as threshold,
        _d > 1 and _w > 1 as is_eligible
    from $weighted
    where $scope and $y is not null
),

expected as (
    select
        *,
        (dense_rank() over (order by class) - 1)::int as class_number,
        x * sum(d * y) filter (is_eligible) over alike
        / nullif(sum(d * x) filter (is_eligible) over alike, 0) as mu
    from valued
    window alike as (partition by class)
)

select
    *,
    if(is_eligible, mu + threshold / (w - 1), null) as cutoff,
    if(y > cutoff, cutoff + (y - cutoff) / w, y) as treated
from expected
