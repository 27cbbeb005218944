-- The prices up to a wave, the cut, that later waves still need: those that series opened on, the last of
-- each item and of each succession, and those of the waves in which a replacement may overlap.
-- One row for each such price.
with earlier as not materialized (
    select
        prices.*,
        items.item,
        items.succession,
        items.model,
        items.from_t,
        items.to_t
    from $accepted as prices
    inner join $items as items on prices.item_number = items.item_number
    where prices.t <= $cut
),

wanted as (
    select
        price_series.succession,
        openings.priced_t as t
    from $price_series as price_series
    inner join $openings as openings on price_series.series = openings.series
    union
    select
        succession,
        max(t) as t
    from earlier
    group by succession, item_number, t between from_t and to_t
    union
    select
        succession,
        unnest([from_t - 1, from_t]) as t
    from $items
    where model > 0
)

select
    earlier.item,
    earlier.t,
    earlier.price
from earlier
semi join wanted on earlier.succession = wanted.succession and earlier.t = wanted.t
