-- Each row with its key in one more table, or -1, and with what it adds to that table's sums.
-- One row for each row of the wave.
with table_keys as (
    select
        _key,
        $key_columns
    from $table_keys
)

select
    wave.*,
    coalesce(table_keys._key, -1) as $key_name,
    $summands
from $wave as wave
left join table_keys on $matching
