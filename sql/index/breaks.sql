-- Where a line's next price cannot be compared with the one before it: across a change of model, or across a
-- gap longer than the limit. The movement from t to next_t is imputed instead.
-- One row for each break.
with breakable as (
    select
        lines.line,
        lines.series,
        lines.first_t,
        lines.last_t,
        openings.priced_t,
        openings.price,
        openings.model
    from $lines as lines
    inner join $openings as openings on lines.line = openings.line
    where
        openings.model < 0
        or lines.series in (
            select series from $items
            where model > 0
        )
        or (
            $most_imputed < $now
            and contains(openings.calendar::varchar, repeat('0', $most_imputed + 1) || '1')
        )
),

observed as (
    select
        line,
        first_t as t,
        priced_t,
        price,
        model
    from breakable
    union all
    select
        breakable.line,
        later.t,
        later.t as priced_t,
        later.price,
        later.model
    from $series as later
    inner join breakable
        on later.series = breakable.series and later.t > breakable.first_t and later.t <= breakable.last_t
)

select
    line,
    t,
    lead(t) over in_turn as next_t,
    lead(price) over in_turn / price as step
from observed
window in_turn as (partition by line order by t)
qualify lead(model) over in_turn != model or next_t > priced_t + $most_imputed + 1
