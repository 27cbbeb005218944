-- The codes that only one table has, beside those that only the other has and that look the same as numbers,
-- or without their case, accents, punctuation and leading zeros. Python then takes a closer look at these.
-- One row for each such pair.
with sides as (
    select
        code,
        bool_or(is_ours) as is_ours
    from (
        select
            $ours as code,
            true as is_ours
        from $one
        union all
        select
            $theirs as code,
            false as is_ours
        from $other
    ) as codes
    group by code
    having bool_or(is_ours) = bool_and(is_ours)
),

loose as (
    select
        *,
        coalesce(
            try_cast(replace(code, ',', '.') as double)::varchar,
            regexp_replace(
                regexp_replace(lower(strip_accents(code)), '(^|\D)0+', '\1', 'g'), '[^\pL\d]', '', 'g'
            )
        ) as spelling
    from sides
)

select
    ours.code,
    theirs.code as other_code
from loose as ours
inner join loose as theirs on ours.spelling = theirs.spelling and ours.is_ours and not theirs.is_ours
order by length(ours.code), ours.code, theirs.code
limit 10000
