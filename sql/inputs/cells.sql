-- The fields of a text file, without the spaces around them.
-- One row for each row of the file that is not blank, in the file's order.
with trimmed as (
    select $trimmed
    from $source
)

select *
from trimmed
where coalesce($columns) is not null
