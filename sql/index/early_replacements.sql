-- The replacements that were already in the sample, with prices from before the wave of overlap.
-- One row for each such item.
select distinct $item_words
from $reported as reported
inner join $items as items on reported.item_number = items.item_number
where items.sampled and reported.t < items.from_t - 1 and reported.price is not null
