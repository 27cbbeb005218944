-- The currencies and waves that have a price, but no exchange rate.
-- One row for each, as a message names it.
select distinct coalesce('"' || left(used.currency, 80) || '"', 'no currency') || ' in ' || $waves[used.t + 1]
from ($used) as used (currency, t)
anti join $rates as rates on used.currency = rates.rated and used.t = rates.rated_t
where used.t is not null
