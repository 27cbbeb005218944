-- As cells.sql, with each row's fields in one list.
-- One row for each row of the file that is not blank, in the file's order.
with trimmed as (
    select list_transform($fields, lambda field: $trimmed) as fields
    from $source
)

select fields
from trimmed
where list_count(fields) > 0
