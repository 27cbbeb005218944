-- Whole-sample diagnostics of the weights. The design effect of weighting is Kish's (1965) 1 + CV squared.
-- One row.
select
    sum(_rows) as sampled,
    sum(_rows) filter (_outcome = 0) as respondents,
    100 * sum(_rows) filter (_outcome = 0) / sum(_rows) filter (_outcome != 2) as response_rate_pct,
    100 * sum(_base) filter (_outcome = 0) / sum(_base) filter (_outcome != 2) as weighted_response_rate_pct,
    sum(_base * _factor) as sum_of_weights,
    min(_calibration * _trimming) filter (_outcome = 0) as min_g,
    max(_calibration * _trimming) filter (_outcome = 0) as max_g,
    coalesce(sum(_rows) filter (_factor < 0), 0) as negative_weights,
    sum(_rows) filter (_factor != 0) * sum(_squares * _factor * _factor) / pow(sum(_base * _factor), 2)
        as kish_design_effect
from $cells
where _rows > 0
