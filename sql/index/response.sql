-- How many of the items that count in a wave have a price in it. An unpriced seasonal one does not count.
-- One row.
select
    count(*) filter (not price_series.seasonal or get_bit(openings.priced_waves, $t) = 1) as items,
    count(*) filter (get_bit(openings.priced_waves, $t) = 1) as priced,
    100 * priced / greatest(items, 1) as response_pct
from $price_series as price_series
inner join $openings as openings on price_series.series = openings.series
where (price_series.first_t < $t or price_series.first_t = 0) and price_series.last_t >= $t
