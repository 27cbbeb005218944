-- A line's prices in runs that can be compared. Dividing by `divisor` starts the first run at 1, and each
-- later run where the one before it ended; the movement in between is imputed (bridges.sql).
-- One row for each line and run.
with starts as (
    select
        line,
        t as from_t,
        price as step,
        priced_t < t and continues as on_earlier_price
    from $observations
    where opening
    union all
    select
        line,
        next_t as from_t,
        next_price / price as step,
        false as on_earlier_price
    from $observations
    where next_t is not null and not continues
)

select
    lines.line,
    lines.cell,
    lines.first_t,
    lines.last_t,
    lines.weight,
    starts.from_t,
    coalesce(lead(starts.from_t) over in_turn - 1, lines.last_t) as to_t,
    product(starts.step) over in_turn as divisor,
    starts.on_earlier_price or starts.from_t > lines.first_t as bridged
from starts
inner join $lines as lines on starts.line = lines.line
window in_turn as (partition by starts.line order by starts.from_t)
