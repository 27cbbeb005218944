-- What adjusted_prices.sql comes to when no item is replaced: each item is a succession of its own.
-- One row for each item and wave with a price.
select
    item_number as succession,
    t,
    price,
    0 as model
from $prices
