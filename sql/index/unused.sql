-- Recent prices of items that hold no line in that wave, and that no quality ratio can come from.
-- One row for each such price in the revision window.
select
    items.item,
    prices.t
from $prices as prices
inner join $items as items on prices.item_number = items.item_number
anti join $lines as lines
    on
        items.series = lines.series
        and prices.t between lines.first_t and lines.last_t
        and prices.t between items.from_t - 1 and items.to_t + 1
where
    prices.t >= $first_t
    and items.item not in (select item from ($incoming) as incoming)
