-- The control totals, as their file gives them.
-- One row for each control, in the file's order.
select
    $variable,
    $level,
    $total,
    $calibration_group
from $controls
order by _row
limit $most
