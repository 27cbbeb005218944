-- Singh, Horn and Yu's (1998) sums over pairs under stratified simple random sampling, in one pass: the pair
-- weight D is the same throughout a stratum, so each double sum is a polynomial in sums of centred powers.
-- One row for each block.
with strata as (
    select
        block,
        stratum,
        count(*) * sum(plain * plain) as textbook,
        count(*) * sum(a * a) as low_level,
        count(*) * sum(t * t) as estimated,
        count(*) * sum(t * t * a * a) + sum(t * t) * sum(a * a) + 2 * pow(sum(t * a), 2) as mixed,
        count(*) * sum(pow(t, 4)) + 3 * pow(sum(t * t), 2) as fourth,
        pow(max(t) - min(t), 2) as widest
    from $terms
    group by block, stratum
)

select
    block,
    sum(weight * textbook) as textbook,
    sum(weight * low_level) as low_level,
    sum(weight * estimated) as estimated,
    sum(weight * mixed) as mixed,
    sum(weight * fourth) as fourth,
    max(widest) as widest
from strata
inner join $weights as weights on strata.stratum = weights.stratum
where weight > 0
group by block
