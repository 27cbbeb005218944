-- The units for which a wave and its sample file give one column different values.
-- One row for each such unit, as a message names it.
with in_wave as (
    select
        $wave_key as _key,
        $row_label as unit,
        $wave_value as _value
    from $wave
),

in_sample as (
    select
        $sample_key as _key,
        $sample_value as _value
    from $sample
),

pairs as (
    select
        in_wave.unit,
        in_wave._value as ours,
        in_sample._value as theirs,
        -- Text files commonly hold a number to 15 digits.
        abs(try_cast(in_wave._value as double) - try_cast(in_sample._value as double))
        <= 1e-14 * abs(try_cast(in_sample._value as double)) as same_number
    from in_wave
    inner join in_sample on in_wave._key = in_sample._key
)

select concat(unit, ' has "', left(ours, 80), '" and "', left(theirs, 80), '"') as words
from pairs
where ours is distinct from theirs and not coalesce(same_number, false)
