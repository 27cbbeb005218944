-- The items that a later file describes otherwise than the sample in force.
-- One row for each item that differs in one of the ways asked for.
with newer as (
    select $new_columns from $new_rows
),

older as (
    select $old_columns from $old_rows
),

compared as (
    select
        coalesce(newer.item, older.item) as item,
        older.item is null as added,
        newer.item is null as removed,
        newer.facts != older.facts as changed
    from newer
    full join older on newer.item = older.item
)

select 'item "' || item || '" in ' || $label as words
from compared
where $kinds
