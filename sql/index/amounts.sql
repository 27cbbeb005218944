-- Each relative's amounts, with its lot and its source: what one sampled unit holds in one cell.
-- The amounts are v r for a Laspeyres index, and v with v log r for a geometric one.
-- One row for each line and price.
select
    lots.lot,
    sources.source,
    $amounts
from $relatives as relatives
inner join $sources as sources on relatives.line = sources.line
inner join $lots as lots
    on
        relatives.t = lots.t
        and relatives.cell = lots.cell
        and relatives.strand = lots.strand
        and relatives.matched = lots.matched
        and relatives.continues = lots.continues
        and relatives.last_t = lots.last_t
