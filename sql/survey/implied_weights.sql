-- The strata whose given weights are far from those that follow from the sampling fractions.
-- One row for each such stratum, as a message names it.
select format('{} has {:.4g} against {:.4g}', any_value($stratum), avg($weight), avg(_weight)) as words
from $wave
inner join $units on $joined
group by _id0
having sum($weight) / sum(_weight) not between 1 / $factor and $factor
