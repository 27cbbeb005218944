-- The spans of waves over which an imputed movement stays in a line's later relatives: between two runs of
-- prices (power 1), or from the price that a line opened on up to its opening (power -1).
-- One row for each span.
select
    lines.line,
    lines.cell,
    case when observed.continues then observed.priced_t else observed.t end as after_t,
    case when observed.continues then observed.t else observed.next_t end as through_t,
    case when observed.continues then -1.0 else 1.0 end::double as exponent
from $observations as observed
inner join $lines as lines on observed.line = lines.line
where observed.next_t is not null and (not observed.continues or observed.priced_t < observed.t)
order by lines.line, after_t
