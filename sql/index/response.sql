-- How many of the items that count in a wave have a price in it.
-- One row.
select
    count(*) as items,
    count(observed.line) as priced,
    100 * count(observed.line) / greatest(count(*), 1) as response_pct
from $lines as lines
left join (
    select line from $observations
    where t = $t and model >= 0
) as observed on lines.line = observed.line
where (lines.first_t < $t or lines.first_t = 0) and lines.last_t >= $t
