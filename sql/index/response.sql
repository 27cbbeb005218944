-- How many of the items that count in a wave have a price in it.
-- One row.
select
    count(*) as items,
    count(*) filter (get_bit(openings.calendar, $t) = 1) as priced,
    100 * priced / greatest(items, 1) as response_pct
from $lines as lines
inner join $openings as openings on lines.line = openings.line
where (lines.first_t < $t or lines.first_t = 0) and lines.last_t >= $t
