-- The rows of a sample file that hold a place in the design. A replacement takes the place of the item that
-- it follows, and an entrant has none until its prices count.
-- One row for each such item.
with replacements as (
    select
        item,
        head,
        model
    from $events
    where kind = 'replace'
),

listed as (
    select
        named.item,
        coalesce(replacements.head, named.item) as head,
        coalesce(replacements.model, 0) as model
    from (select $item as item from $listed) as named
    left join replacements on named.item = replacements.item
),

placed as (
    select arg_min(item, model) as item
    from listed
    where head not in (
        select head from $events
        where kind = 'enter' and t >= $too_late
    )
    group by head
)

select *
from $listed
where $item in (select item from placed)
