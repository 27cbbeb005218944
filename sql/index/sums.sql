-- The weighted relatives by lot and source, the input of the index and of every variance estimator.
-- One row for each lot and source.
select
    lot,
    source,
    sum(columns('^amount'))
from ($amounts) as amounts
group by lot, source
