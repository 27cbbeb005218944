-- Each stage's conditional inclusion probability, and the design weight that follows from them.
-- Under simple random sampling it is the number of units drawn from the parent over the population size.
-- One row for each unit.
with stages as (
    select
        *,
        $probabilities
    from $units
)

select
    *,
    1 / ($product) as _weight
from stages
