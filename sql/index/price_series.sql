-- A price series is a place in a panel, held by an item and then by its replacements. It opens in the wave
-- whose price its relatives start from, and counts from the next wave to its last.
-- One row for each price series.
with declared as (
    select
        head,
        max(t) filter (kind = 'enter') as entry_t,
        max(t) filter (kind = 'exit') as exit_t
    from $events
    group by head
)

select
    (row_number() over (order by panels.panel, items.item_number) - 1)::int as series,
    panels.* exclude (start_t, end_t),
    items.succession,
    cells.cell::int as cell,
    greatest(panels.start_t, declared.entry_t) as first_t,
    case
        when declared.exit_t > panels.start_t then least(declared.exit_t - 1, panels.end_t)
        else panels.end_t
    end as last_t,
    declared.entry_t is not null as enters
from ($panels) as panels
inner join $items as items on panels.item = items.item
inner join $items as heads on items.succession = heads.item_number
left join declared on heads.item = declared.head
left join $cells as cells on panels.cell_code = cells.code
order by series
