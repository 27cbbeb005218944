-- The offenders against one rule on what is rare. Such rules share a table of these rows.
-- One row for each offender.
select
    $name as fault,
    words::varchar as words
from ($offenders) as offenders (words)
