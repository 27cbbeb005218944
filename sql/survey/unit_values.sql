-- The producer's replicate weights as ratios to the design weight, and other values that replicates need.
-- One row for each unit, in order.
select $columns
from $wave
group by _unit
order by _unit
