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
            and late.t < newer.t
            and newer.t <= late.arrival - $open_waves
            and late.arrival >= newer.arrival
    where late.t < late.arrival - $open_waves
),

revised as (
    select
        late.item_number,
        greatest(late.t, late.arrival - $open_waves) as open_t,
        arg_max(late.price, (late.t, late.arrival)) as price
    from late
    anti join superseded
        on
            late.item_number = superseded.item_number
            and late.t = superseded.t
            and late.arrival = superseded.arrival
    group by late.item_number, open_t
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
