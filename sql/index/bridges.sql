-- The spans of waves whose imputed movement stays in a line's later relatives. That of a break multiplies
-- them; that from the price a line opened on up to its opening divides them.
-- One row for each span.
select
    breaks.line,
    lines.cell,
    breaks.t as after_t,
    breaks.next_t as through_t,
    1::double as exponent
from $breaks as breaks
inner join $lines as lines on breaks.line = lines.line
union all
select
    line,
    cell,
    priced_t as after_t,
    first_t as through_t,
    -1::double as exponent
from $runs
where bridged and from_t = first_t
order by line, after_t
