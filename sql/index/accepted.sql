-- The price that counts for each item and wave: the last to arrive within the revision window.
-- One that arrives later is put to the first wave then open, unless the item has a newer price by that wave.
-- One row for each item and wave with a price.
with priced as not materialized (
    select
        arrival,
        t,
        item_number,
        price
    from $reported
    where price is not null
),

late as (
    select *
    from priced
    where t < arrival
),

superseded as (
    select late.*
    from late
    semi join priced as newer
        on
            late.item_number = newer.item_number
            and newer.t > late.t
            and newer.t <= late.arrival - $window
            and newer.arrival <= late.arrival
    where late.t < late.arrival - $window
),

revised as (
    select
        item_number,
        greatest(t, arrival - $window) as open_t,
        arg_max(price, arrival) as price
    from late
    anti join superseded using (arrival, t, item_number)
    group by item_number, open_t
)

select
    item_number,
    t,
    price
from priced
anti join revised on priced.item_number = revised.item_number and priced.t = revised.open_t
where t = arrival
union all
select
    item_number,
    open_t as t,
    price
from revised
