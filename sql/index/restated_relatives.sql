-- As relatives.sql, for quotes with their own base prices. A first spell opens at 1 when its panel does.
-- A relative that follows none still counts in its cell's level, which a `linked_series` of -2 marks.
-- In the cells that weight by price, a restated base price breaks the comparison with the wave before.
-- One row for each opening and each price.
with priced as (
    select
        price_series.series,
        price_series.weight,
        price_series.cell,
        price_series.start_t,
        price_series.last_t as end_t,
        quotes.spell,
        quotes.t,
        quotes.relative,
        quotes.base
    from $quotes as quotes
    inner join $price_series as price_series
        on quotes.place = price_series.place and quotes.spell = price_series.spell
),

observed as (
    select * from priced
    union all
    select * replace (start_t as t, 1 as relative)
    from priced
    where spell = 0
    qualify t = min(t) over (partition by series)
),

followed as (
    select
        *,
        lead(t) over in_turn as next_t,
        coalesce(
            (t = start_t or lead(t) over in_turn <= t + $most_imputed + 1)
            and (lead(base) over in_turn = base or not list_contains($by_price::int[], cell)),
            false
        ) as continues
    from observed
    window in_turn as (partition by series order by t)
)

select
    series,
    weight,
    relative,
    base,
    t::smallint as t,
    cell,
    coalesce(lag(continues) over (partition by series order by t), false) as matched,
    case when matched or t = start_t then -1 else -2 end as linked_series,
    continues,
    case when continues then next_t else least(next_t - 1, end_t, t + $most_imputed) end::smallint as last_t
from followed
