-- A wave with the manual corrections of one column in place.
-- One row for each row of the wave.
with changes as (
    select
        id as _key,
        value::varchar as _value
    from $changes
)

select units.* replace (case when changes._key is null then $uncorrected else changes._value end as $stored)
from $rows as units
left join changes on $id = changes._key
