-- Recent prices of items that hold no series in that wave. Those that link a new item in are in use.
-- One row for each such price in the revision window.
select
    items.item,
    prices.t
from $accepted as prices
inner join $items as items on prices.item_number = items.item_number
anti join $price_series as price_series
    on
        items.succession = price_series.succession
        and prices.t between price_series.first_t and price_series.last_t
        and prices.t between items.from_t - 1 and items.to_t + 1
anti join $events as events
    on items.item = events.item and prices.t = events.t and events.kind = 'enter'
where
    prices.t >= $first_t
    and items.item not in (select item from ($incoming) as incoming)
