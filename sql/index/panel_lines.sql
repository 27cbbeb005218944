-- A panel's items, in the columns that all the panels are stacked on.
-- One row for each item that holds a place in the design.
select
    $panel::int as panel,
    $start::int as start_t,
    $end::int as end_t,
    _row,
    $item as item,
    $cell as cell_code,
    $unit as unit,
    $value as item_value,
    $value * $weight as weight
from $relation
inner join $units on $joined
