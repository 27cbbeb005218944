-- The same sums as pairs_of_powers.sql, over only the pairs whose squared difference in t is within a limit.
-- A window sums the powers of each unit's neighbours, so no pair is formed. Each pair is met twice.
-- One row for each block that has a limit.
with neighbours as (
    select
        terms.block,
        stratum,
        t,
        a,
        count(*) over near as n,
        sum(t) over near as t1,
        sum(t * t) over near as t2,
        sum(pow(t, 3)) over near as t3,
        sum(pow(t, 4)) over near as t4,
        sum(a) over near as a1,
        sum(a * a) over near as a2,
        sum(t * a) over near as t1a1,
        sum(t * t * a) over near as t2a1,
        sum(t * a * a) over near as t1a2,
        sum(t * t * a * a) over near as t2a2,
        max(t) over near as furthest
    from $terms as terms
    inner join $limits as limits on terms.block = limits.block
    window near as (
        partition by stratum order by t
        range between radius preceding and radius following exclude current row
    )
)

select
    block,
    0 as textbook,
    sum(weight * (n * a * a - 2 * a * a1 + a2)) / 2 as low_level,
    sum(weight * (n * t * t - 2 * t * t1 + t2)) / 2 as estimated,
    sum(
        weight * (
            t * t * (n * a * a - 2 * a * a1 + a2)
            - 2 * t * (t1 * a * a - 2 * a * t1a1 + t1a2)
            + (t2 * a * a - 2 * a * t2a1 + t2a2)
        )
    ) / 2 as mixed,
    sum(weight * (n * pow(t, 4) - 4 * pow(t, 3) * t1 + 6 * t * t * t2 - 4 * t * t3 + t4)) / 2 as fourth,
    pow(max(furthest - t), 2) as widest
from neighbours
inner join $weights as weights on neighbours.stratum = weights.stratum
where weight > 0 and n > 0
group by block
