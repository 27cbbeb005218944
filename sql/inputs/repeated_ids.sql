-- The ids that more than one row has, as a message names them.
-- One row for each such id.
with repeated as (
    select $key as _key
    from $rows
    group by all
    having count(*) > 1
)

select any_value($id) || ' (rows ' || array_to_string(min(_row, 3), ', ') || ')' as words
from $rows
inner join repeated on $key = repeated._key
group by repeated._key
