-- Singh, Horn and Yu's (1998) sums over pairs, each with its own weight D from the joint probabilities.
-- Pairs whose difference in t is beyond their block's radius are left out.
-- One row for each block that has a radius.
with squares as (
    select
        one.block,
        pairs.weight,
        pow(one.plain - other.plain, 2) as plain,
        pow(one.a - other.a, 2) as a,
        pow(one.t - other.t, 2) as t
    from $weights as pairs
    inner join $terms as one on pairs.first_unit = one.unit
    inner join $terms as other on pairs.second_unit = other.unit and one.stratum = other.stratum
    inner join $limits as limits on one.block = limits.block
    where abs(one.t - other.t) <= limits.radius
)

select
    block,
    sum(weight * plain) as textbook,
    sum(weight * a) as low_level,
    sum(weight * t) as estimated,
    sum(weight * t * a) as mixed,
    sum(weight * t * t) as fourth,
    max(t) as widest
from squares
group by block
