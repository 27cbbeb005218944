-- What was imputed, for the internal files. `link` is the factor on the value that it came from.
-- One row for each imputed value.
with units as (
    select
        _row,
        $id as _key
    from $wave
)

select
    $period as wave,
    imputations._row as "row",  -- noqa: RF06
    units._key as id,
    $name as variable,
    case origin when 'start' then $start when 'forward' then 'movement' else origin end as method,
    null::double as returned,
    imputed as treated,
    list_extract($waves, from_t + 1) as from_wave,
    factor as link,
    class,
    donor,
    null::double as cutoff
from $imputations as imputations
inner join units on imputations._row = units._row
where t = $t
