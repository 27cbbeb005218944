-- The price that each line opens on: that of its opening wave, or else its latest one, which is then imputed
-- forward. With none at all, it opens on a model of its own (-1). Bit t of `calendar` is set where the line's
-- series has a price in wave t; it finds the next price without a sort of all the prices.
-- One row for each line.
with calendars as (
    select
        series,
        bitstring_agg(t, 0::smallint, ($now + 1)::smallint) as calendar
    from $series
    group by series
),

latest as (
    select
        lines.line,
        max(earlier.t) as t,
        arg_max(earlier.price, earlier.t) as price,
        arg_max(earlier.model, earlier.t) as model
    from $lines as lines
    inner join $series as earlier on lines.series = earlier.series and lines.first_t >= earlier.t
    where earlier.t <= $latest_opening
    group by lines.line
)

select
    lines.line,
    coalesce(latest.t, lines.first_t) as priced_t,
    coalesce(latest.price, 1) as price,
    coalesce(latest.model, -1) as model,
    calendars.calendar
from $lines as lines
left join latest on lines.line = latest.line
left join calendars on lines.series = calendars.series
