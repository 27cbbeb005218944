-- What was paid for each item, in the home currency.
-- One row for each item, currency and wave with a sale.
select
    items.item_number,
    sold.t,
    sold.spent * $rate as spent,
    sold.quantity
from $unit_values as sold
inner join $items as items on sold.cell_code = items.cell_code and sold.item = items.item
where sold.quantity > 0 and items.cell is not null
