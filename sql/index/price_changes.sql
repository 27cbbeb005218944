-- How far each recent price change lies from its cell's median, in quartile distances, on the scale of
-- Hidiroglou and Berthelot (1986), where a halving is as far out as a doubling. No distance is taken as less
-- than `least_distance`, since most prices do not change. A cell with few changes uses those of all cells.
-- `index_share` is about the item's share in the whole index.
-- One row for each compared price of the revision window.
with changes as (
    select
        later.series,
        later.cell,
        later.t,
        later.relative / earlier.relative as relative,
        shares.cell_share * earlier.weight * earlier.relative
        / sum(earlier.weight * earlier.relative) over (partition by later.t, later.cell) as index_share
    from $relatives as later
    inner join $relatives as earlier on later.series = earlier.series and later.t = earlier.last_t
    inner join $shares as shares on later.cell = shares.cell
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
    * exclude (q),
    case when relative >= q[2] then relative / q[2] - 1 else 1 - q[2] / relative end as score,
    abs(score) / greatest(case when score >= 0 then q[3] / q[2] else q[2] / q[1] end - 1, $least_distance)
        as distance
from compared
