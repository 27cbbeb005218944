-- A hash of all that the samples and the events say of the waves up to the cut.
-- One row.
with described as (
    select hash(panel, item, cell, weight, first_t, least(last_t, $cut + 1)) as facts
    from $price_series
    where first_t <= $cut
    union all
    select
        hash(
            items.item, heads.item, items.sampled, items.model, items.quality_ratio, items.from_t,
            least(items.to_t, $cut + 1)
        ) as facts
    from $items as items
    inner join $items as heads on items.succession = heads.item_number
    where
        items.item in (select kept.item from $kept as kept)
        or (items.model > 0 and items.from_t <= $cut + 1)
)

select count(*) || ' ' || sum(facts) as digest
from described
