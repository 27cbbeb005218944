-- The accepted prices after the cut, with the few up to it that the stored state kept.
-- One row for each item and wave with such a price.
select
    item_number,
    t,
    price
from $accepted
where t > $cut
union all
select
    items.item_number,
    kept.t::smallint as t,
    kept.price
from $kept as kept
inner join $items as items on kept.item = items.item
