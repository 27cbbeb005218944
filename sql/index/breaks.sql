-- Where a series's next price cannot be compared with the one before it: across a change of model, or across
-- a gap longer than the limit. The movement from t to next_t is imputed instead.
-- One row for each break.
with breakable as (
    select
        price_series.series,
        price_series.succession,
        price_series.first_t,
        price_series.last_t,
        openings.priced_t,
        openings.price,
        openings.model
    from $price_series as price_series
    inner join $openings as openings on price_series.series = openings.series
    where
        openings.model < 0
        or price_series.succession in (
            select succession from $items
            where model > 0
        )
        or (
            $most_imputed < $now
            and contains(openings.priced_waves::varchar, repeat('0', $most_imputed + 1) || '1')
        )
),

observed as (
    select
        series,
        first_t as t,
        priced_t,
        price,
        model
    from breakable
    union all
    select
        breakable.series,
        later.t,
        later.t as priced_t,
        later.price,
        later.model
    from $adjusted_prices as later
    inner join breakable
        on
            later.succession = breakable.succession
            and later.t > breakable.first_t and later.t <= breakable.last_t
)

select
    series,
    t,
    lead(t) over in_turn as next_t,
    lead(price) over in_turn / price as step
from observed
window in_turn as (partition by series order by t)
qualify lead(model) over in_turn != model or next_t > priced_t + $most_imputed + 1
