-- What was winsorised, in the columns of imputed_record.sql.
-- One row for each value above its cutoff.
select
    $period as wave,
    _row as "row",  -- noqa: RF06
    id,
    $name as variable,
    'winsorised' as method,
    y as returned,
    treated,
    null::varchar as from_wave,
    null::double as link,
    class,
    null::varchar as donor,
    cutoff
from $cutoffs
where treated != y
