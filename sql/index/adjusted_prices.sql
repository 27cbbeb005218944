-- Each succession's prices at the quality of its first item. A replacement's quality ratio is the declared
-- one, or else its price over the old item's in the latest wave of overlap. With neither, a new `model`
-- begins, whose prices cannot be compared with the earlier ones.
-- One row for each succession and wave with a price.
with overlap as (
    select
        newer.item_number,
        arg_max(new_prices.price / old_prices.price, new_prices.t) as ratio
    from $items as newer
    inner join $items as older on newer.succession = older.succession and newer.model = older.model + 1
    inner join $prices as new_prices
        on
            newer.item_number = new_prices.item_number
            and new_prices.t between newer.from_t - 1 and newer.from_t
    inner join $prices as old_prices
        on older.item_number = old_prices.item_number and new_prices.t = old_prices.t
    group by newer.item_number
),

adjusted as (
    select
        items.item_number,
        items.succession,
        items.from_t,
        items.to_t,
        product(coalesce(items.quality_ratio, overlap.ratio, 1)) over so_far as quality,
        count(*) filter (items.model > 0 and coalesce(items.quality_ratio, overlap.ratio) is null)
            over so_far as model
    from $items as items
    left join overlap on items.item_number = overlap.item_number
    window so_far as (partition by items.succession order by items.model)
)

select
    adjusted.succession,
    prices.t,
    prices.price / adjusted.quality as price,
    adjusted.model::int as model
from $prices as prices
inner join adjusted
    on prices.item_number = adjusted.item_number and prices.t between adjusted.from_t and adjusted.to_t
