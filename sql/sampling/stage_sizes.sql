-- What the rows of each stratum or cluster say about a population size or a probability.
-- One row for each stratum or cluster.
select
    any_value($label) as label,
    max($child) - min($child) + 1 as sampled,
    min($low) as lowest,
    max($high) as highest
from $units
group by $parent
