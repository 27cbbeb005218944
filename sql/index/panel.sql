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
    from (select $item_code as item from $listed) as named
    left join replacements on named.item = replacements.item
),

placed as (
    select arg_min(item, model) as item
    from listed
    anti join $events as events
        on listed.head = events.head and events.kind = 'enter' and events.t >= $too_late
    group by listed.head
)

select *
from $listed
where $item_code in (select item from placed)
