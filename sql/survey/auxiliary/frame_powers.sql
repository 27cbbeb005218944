-- The sums of p^a z^k that Asok and Sukhatme's joint probabilities reduce every double sum to, over the PSUs
-- that are not certain. p is the probability over the sample size, and z is x over the probability, centred.
-- One row for each stratum of the frame.
with centred as (
    select
        label,
        probability / sum(probability) over stratum as p,
        x / probability - sum(x) over stratum / sum(probability) over stratum as z,
        probability
    from $psus
    where probability < $certain
    window stratum as (partition by label)
)

select
    strata.label,
    coalesce(sum(centred.probability), 0) as draws,
    $powers
from (select distinct label from $psus) as strata
left join centred on strata.label = centred.label
group by strata.label
