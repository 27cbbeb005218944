-- A wave with the columns that only its sample file has.
-- One row for each row of the wave, given that the sample's ids are unique.
with drawn as (
    select $sample_values
    from $sample
)

select
    $values,
    _row
from $wave
left join drawn on $wave_key = drawn._key
