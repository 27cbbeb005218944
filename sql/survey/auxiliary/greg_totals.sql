-- The known auxiliary total, which the calibrated weights meet, and its Horvitz-Thompson estimate.
-- One row for each block, in order.
select
    sum(calibrated_x) as known_total,
    sum(expanded_x) as estimated_total,
    sum(expanded_x * expanded_x) as squares
from $terms
group by block
order by block
