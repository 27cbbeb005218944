-- The nonresponse class of each weighting cell, with its response outcome.
-- One row for each cell, in order.
select
    $outcome as outcome,
    dense_rank() over (order by $keys) - 1 as response_class,
    $label as label
from $cells
order by _cell
