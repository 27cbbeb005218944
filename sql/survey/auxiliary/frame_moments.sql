-- The known moments of the auxiliary variable. The variance has the divisor N - 1.
-- One row for each stratum of the frame.
select
    $stratum as label,
    count(*)::double as size,
    avg($x) as mean,
    coalesce(var_samp($x), 0) as variance,
    min($x) as lowest,
    max($x) as highest
from $frame
group by all
