-- Every price as it was reported. `arrival` is the wave of its file, and t the wave that it is the price of.
-- One row for each row of each wave file. Text is kept only where it could not be understood.
select
    files.arrival,
    case when files.spelling is null then files.arrival else waves.t end as t,
    items.item_number,
    files.price,
    files.unreadable,
    case when items.item_number is null then files.item end as unknown_item,
    case when files.item is null then files._row end as row_without_item,
    case when waves.t is null then files.spelling end as unknown_wave
from ($files) as files
left join $items as items on files.item = items.item
left join $waves as waves on files.spelling = waves.spelling
