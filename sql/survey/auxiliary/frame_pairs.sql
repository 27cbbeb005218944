-- The Yates-Grundy variance of the auxiliary total, from the joint probabilities of the whole population:
-- the right side of Singh, Horn and Yu (1998), (3.2).
-- One row for each stratum of the frame.
with psus as (
    select
        label,
        $label as joined_on,
        probability,
        x / probability as expanded
    from $psus
    where probability < $certain
),

listed as (
    select
        least($first, $second) as first_label,
        greatest($first, $second) as second_label,
        avg($probability) as probability
    from $pairs
    group by all
),

summed as (
    select
        one.label,
        count(*) as pairs,
        sum(
            (one.probability * other.probability - listed.probability) * pow(one.expanded - other.expanded, 2)
        ) as variance_of_total
    from listed
    inner join psus as one on listed.first_label = one.joined_on
    inner join psus as other on listed.second_label = other.joined_on and one.label = other.label
    where listed.first_label != listed.second_label
    group by one.label
),

strata as (
    select
        label,
        count(*) filter (probability < $certain) as size
    from $psus
    group by label
)

select
    strata.label,
    strata.size * (strata.size - 1) / 2 - coalesce(summed.pairs, 0) as lacking_pairs,
    coalesce(summed.variance_of_total, 0) as variance_of_total
from strata
left join summed on strata.label = summed.label
