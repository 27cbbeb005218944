-- Every row's weight, step by step. A row that did not respond ends with a weight of zero.
-- One row for each row of the wave, in its order.
select
    $columns,
    _d as design_weight,
    _nonresponse as nonresponse_factor,
    _calibration as calibration_factor,
    _trimming as trimming_factor,
    _w as final_weight
from $weighted
order by _row
