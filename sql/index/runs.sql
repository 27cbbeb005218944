-- A series's prices in runs that can be compared. Dividing by `divisor` starts the first run at 1, and each
-- later run where the one before it ended. A run may also hold an imputed movement: see imputed_links.sql.
-- One row for each series and run.
with starts as (
    select
        price_series.series,
        price_series.first_t as from_t,
        openings.price as step,
        openings.priced_t < price_series.first_t and breaks.series is null as has_imputed_link
    from $price_series as price_series
    inner join $openings as openings on price_series.series = openings.series
    left join $breaks as breaks on price_series.series = breaks.series and price_series.first_t = breaks.t
    union all
    select
        series,
        next_t as from_t,
        step,
        true as has_imputed_link
    from $breaks
)

select
    price_series.series,
    price_series.succession,
    price_series.cell,
    price_series.first_t,
    price_series.last_t,
    price_series.weight,
    openings.priced_t,
    openings.priced_waves,
    starts.from_t::smallint as from_t,
    coalesce(lead(starts.from_t) over in_turn - 1, price_series.last_t)::smallint as to_t,
    product(starts.step) over in_turn as divisor,
    starts.has_imputed_link
from starts
inner join $price_series as price_series on starts.series = price_series.series
inner join $openings as openings on starts.series = openings.series
window in_turn as (partition by starts.series order by starts.from_t)
