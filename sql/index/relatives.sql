-- Long-term relatives: each price over its line's opening price, before any imputed movement.
-- `matched` says that it is compared with the price before it, and `last_t` is the last wave that starts from
-- it: that of the next price, if the two are compared. A bridged line is a strand of its own.
-- One row for each line and price.
select
    observed.line,
    runs.weight,
    observed.price / runs.divisor as relative,
    observed.t,
    runs.cell,
    case when runs.bridged and not observed.opening then observed.line else -1 end as strand,
    observed.t > runs.from_t as matched,
    observed.continues,
    case
        when observed.continues then observed.next_t
        else least(observed.next_t, runs.last_t, observed.priced_t + $limit)
    end as last_t
from $observations as observed
inner join $stretches as runs
    on observed.line = runs.line and observed.t >= runs.from_t and observed.t <= greatest(runs.to_t, runs.from_t)
