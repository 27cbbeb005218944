-- The wave of each series's last relative up to the cut. Its price may yet be imputed forward from there.
-- One row for each cell and such wave.
with latest as (
    select
        any_value(price_series.cell) as cell,
        greatest(any_value(price_series.first_t), max(prices.t)) as t
    from $price_series as price_series
    left join $adjusted_prices as prices on price_series.succession = prices.succession and prices.t <= $cut
    where price_series.first_t <= $cut and price_series.last_t > $cut
    group by price_series.series
)

select distinct
    cell,
    t
from latest
