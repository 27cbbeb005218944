-- The share of its sample that a total leaves out: by rows, with the absent units, or by design weight.
-- One row, with the larger of the two.
select
    100 * greatest(
        (count(*) filter (not $usable) + $absent) / greatest(count(*) + $absent, 1),
        sum(_d) filter (not $usable) / sum(_d)
    ) as missing_pct
from $wave
where $belongs
