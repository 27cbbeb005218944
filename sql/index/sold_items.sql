-- The items of all the waves' transactions. One that changes its cell is a new item.
-- One row for each, in the order of the cells.
select
    (row_number() over (order by cells.cell, sold.item) - 1)::int as item_number,
    cells.cell::int as cell,
    sold.cell_code,
    sold.item
from (
    select distinct
        cell_code,
        item
    from $unit_values
) as sold
left join $cells as cells on sold.cell_code = cells.code
order by item_number
