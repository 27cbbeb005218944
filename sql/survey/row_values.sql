-- What totals.sql would add up, for a table whose rows would hardly be fewer once they were added.
-- One row for each row of the wave that has a key.
with table_keys as (
    select
        _key,
        $key_columns
    from $table_keys
)

select
    $grain,
    table_keys._key,
    $sums
from $weighted as wave
inner join table_keys on $matching
where $scope
