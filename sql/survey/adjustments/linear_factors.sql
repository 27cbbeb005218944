-- The GREG factor g = 1 + q x' lambda: Deville and Sarndal (1992), (1.3).
-- One row for each cell, in order.
with fitted as (
    select
        entries._cell,
        sum(entries.x * multipliers.multiplier) as fit
    from $entries as entries
    inner join $multipliers as multipliers on entries.control = multipliers.control
    group by entries._cell
)

select 1 + starts.q * coalesce(fitted.fit, 0) as g
from $starts as starts
left join fitted on starts._cell = fitted._cell
order by starts._cell
