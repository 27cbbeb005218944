-- The spans of waves whose imputed movement stays in a series's later relatives. That of a break multiplies
-- them; that from the price a series opened on up to its opening divides them.
-- One row for each span.
select
    breaks.series,
    price_series.cell,
    breaks.t as after_t,
    breaks.next_t as through_t,
    1::double as exponent
from $breaks as breaks
inner join $price_series as price_series on breaks.series = price_series.series
union all
select
    series,
    cell,
    priced_t as after_t,
    first_t as through_t,
    -1::double as exponent
from $runs
where has_imputed_link and from_t = first_t
order by series, after_t
