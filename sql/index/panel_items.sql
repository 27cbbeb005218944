-- A panel's items, in the columns that all the panels are stacked on.
-- One row for each item that holds a place in the design.
select
    $panel::int as panel,
    $start_wave::int as start_t,
    $end_wave::int as end_t,
    _row,
    $item_code as item,
    $cell as cell_code,
    $unit as unit,
    $amount as item_value,
    $weight as design_weight,
    $amount * $weight as weight,
    $seasonal as seasonal
from $relation
inner join $units on $joined
