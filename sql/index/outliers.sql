-- How far each recent price change lies from its cell's median, in quartile distances, on the scale of
-- Hidiroglou and Berthelot (1986), where a halving is as far out as a doubling. No distance is taken as less
-- than `least_distance`, since most prices do not change. A cell with few changes uses those of all cells.
-- One row for each compared price of the latest wave, and each earlier outlier of the revision window,
-- unless it is confirmed.
with changes as (
    select
        later.series,
        later.cell,
        later.t,
        later.relative / earlier.relative as relative
    from $relatives as later
    inner join $relatives as earlier on later.series = earlier.series and later.t = earlier.last_t
    where later.t >= $first_t and earlier.last_t >= $first_t and earlier.continues
),

by_cell as (
    select
        t,
        cell,
        quantile_cont(relative, [0.25, 0.5, 0.75]) as quartiles
    from changes
    group by t, cell
    having count(*) >= $fewest
),

sparse as (
    select changes.t
    from changes
    anti join by_cell on changes.t = by_cell.t and changes.cell = by_cell.cell
),

pooled as (
    select
        t,
        quantile_cont(relative, [0.25, 0.5, 0.75]) as quartiles
    from changes
    where t in (select sparse.t from sparse)
    group by t
),

compared as (
    select
        changes.*,
        coalesce(by_cell.quartiles, pooled.quartiles) as q
    from changes
    left join by_cell on changes.t = by_cell.t and changes.cell = by_cell.cell
    left join pooled on changes.t = pooled.t
)

select
    items.item,
    compared.t,
    compared.relative,
    case
        when relative >= q[2] then (relative / q[2] - 1) / greatest(q[3] / q[2] - 1, $least_distance)
        else (q[2] / relative - 1) / greatest(q[2] / q[1] - 1, $least_distance)
    end as distance
from compared
inner join $price_series as price_series on compared.series = price_series.series
inner join $items as items
    on price_series.succession = items.succession and compared.t between items.from_t and items.to_t
anti join $events as events
    on items.item = events.item and compared.t = events.t and events.kind = 'confirm'
where compared.t = $now or distance > $most
