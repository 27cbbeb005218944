-- The PSUs of a frame with their inclusion probabilities and auxiliary totals.
-- One row for each PSU.
select
    $stratum as label,
    $psu as psu,
    min($probability) as probability,
    max($probability) as highest_probability,
    sum($x) as x
from $frame
group by all
