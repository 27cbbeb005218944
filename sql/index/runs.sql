-- A line's prices in runs that can be compared. Dividing by `divisor` starts the first run at 1, and each
-- later run where the one before it ended. A `bridged` run has an imputed movement in it too (bridges.sql).
-- One row for each line and run.
with starts as (
    select
        lines.line,
        lines.first_t as from_t,
        openings.price as step,
        openings.priced_t < lines.first_t and breaks.line is null as bridged
    from $lines as lines
    inner join $openings as openings on lines.line = openings.line
    left join $breaks as breaks on lines.line = breaks.line and lines.first_t = breaks.t
    union all
    select
        line,
        next_t as from_t,
        step,
        true as bridged
    from $breaks
)

select
    lines.line,
    lines.series,
    lines.cell,
    lines.first_t,
    lines.last_t,
    lines.weight,
    openings.priced_t,
    openings.calendar,
    starts.from_t::smallint as from_t,
    coalesce(lead(starts.from_t) over in_turn - 1, lines.last_t)::smallint as to_t,
    product(starts.step) over in_turn as divisor,
    starts.bridged
from starts
inner join $lines as lines on starts.line = lines.line
inner join $openings as openings on starts.line = openings.line
window in_turn as (partition by starts.line order by starts.from_t)
