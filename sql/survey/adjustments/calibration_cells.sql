-- What calibration needs of each weighting cell: q = 1/c, and its rows' design weight if it trims.
-- One row for each cell, in order.
select
    case when $residual_variance > 0 then 1 / $residual_variance else 0 end as q,
    $row_weight as row_weight
from $cells
order by _cell
