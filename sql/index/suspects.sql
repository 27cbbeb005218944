-- What the price gate validates: the rows of the latest file, and any faulty row of an earlier one.
-- One row for each such row.
with repeats as (
    select
        arrival,
        t,
        item_number,
        count(*) as times
    from $reported
    group by arrival, t, item_number
    having count(*) > 1
)

select
    $files as file,
    coalesce(items.item, reported.unknown_item) as item,
    reported.* exclude (item_number),
    coalesce(repeats.times, 1) as times
from $reported as reported
left join repeats using (arrival, t, item_number)
left join $items as items using (item_number)
where
    arrival = $now
    or times > 1
    or item_number is null
    or price <= 0
    or unreadable is not null
    or not coalesce(t between 0 and arrival, false)
