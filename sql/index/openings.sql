-- The price that each series opens on: that of its opening wave, or else its latest one, which is then
-- imputed forward. With none at all, it opens on a model of its own (-1). Bit t of `priced_waves` is set
-- where it has a price in wave t, which finds the next price without a sort of all the prices.
-- One row for each series.
with reporting as (
    select
        succession,
        bitstring_agg(t, 0::smallint, ($now + 1)::smallint) as priced_waves
    from $adjusted_prices
    group by succession
),

latest as (
    select
        price_series.series,
        max(earlier.t) as t,
        arg_max(earlier.price, earlier.t) as price,
        arg_max(earlier.model, earlier.t) as model
    from $price_series as price_series
    inner join $adjusted_prices as earlier
        on price_series.succession = earlier.succession and price_series.first_t >= earlier.t
    where earlier.t <= $latest_opening
    group by price_series.series
)

select
    price_series.series,
    coalesce(latest.t, price_series.first_t) as priced_t,
    coalesce(latest.price, 1) as price,
    coalesce(latest.model, -1) as model,
    reporting.priced_waves
from $price_series as price_series
left join latest on price_series.series = latest.series
left join reporting on price_series.succession = reporting.succession
