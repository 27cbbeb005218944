-- The weighted relatives by lot and source, the input of the index and of every variance estimator.
-- A source is what one sampled unit holds in one cell. The amounts are Σ v r for a Laspeyres index, and
-- Σ v with Σ v log r for a geometric one.
-- One row for each lot and source.
select
    lots.lot,
    sources.source,
    $amounts
from $relatives as relatives
inner join $sources as sources on relatives.line = sources.line
inner join (select * exclude (weight) from $lots) as lots using (t, cell, strand, matched, continues, last_t)
$grouping
