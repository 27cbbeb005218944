-- One file's quotes with their own base prices, in the home currency.
-- One row for each price.
select
    $t::smallint as t,
    $label as file,
    $item_code as item,
    $price as price,
    $base_price as base,
    $cell as cell_code,
    $amount as item_value,
    (not $has_cell or $cell is not null) and (not $has_amount or coalesce($amount >= 0, false))
        as is_described
from $relation
where $price is not null
