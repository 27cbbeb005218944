-- The waves after the base in which no price can be compared with an earlier one.
-- One row for each such wave.
select $wave_name
from range(1, $now + 1) as waves (t)
anti join $groups as priced on waves.t = priced.t and priced.matched and priced.total_weight > 0
