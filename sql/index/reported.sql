-- Prices as they were reported. `arrival` is the wave of the file, and t the wave that the price is of.
-- One row for each row of the files.
select
    files.*,
    case when files.spelling is null then files.arrival else $spelt_t end::smallint as t,
    items.item_number
from ($files) as files
left join $items as items on files.item = items.item
