-- The events so far whose item belongs to no succession that a sample lists.
-- One row for each such event, as a message names it.
select events.place
from $events as events
inner join $items as items on events.item = items.item
anti join $items as listed on items.succession = listed.succession and listed.sampled
where events.t <= $now
