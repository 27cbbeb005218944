-- Long-term relatives: each price over its series's opening price, before any imputed movement.
-- `matched`: it is compared with the price before it. `continues`: the next price is compared with it.
-- `last_t` is the last wave that starts from it. `linked_series` keeps a series with an imputed link apart.
-- `base` is the price that it is relative to, if a formula needs that.
-- One row for each series's opening, and for each of its later prices.
with observed as (
    select
        *,
        first_t as t,
        priced_t as price_t,
        1::double as relative,
        -1 as linked_series
    from $runs
    where from_t = first_t
    union all
    select
        runs.*,
        later.t,
        later.t as price_t,
        later.price / runs.divisor as relative,
        case when runs.has_imputed_link then runs.series else -1 end as linked_series
    from $adjusted_prices as later
    inner join $runs as runs on later.succession = runs.succession
    where later.t between runs.from_t and runs.to_t and later.t > runs.first_t
),

followed as (
    select
        *,
        case
            when get_bit(priced_waves, t + 1) = 1 then t + 1
            else t + nullif(bit_position('1'::bit, priced_waves << (t + 1)), 0)
        end as next_t
    from observed
)

select
    series,
    weight,
    relative,
    $base as base,
    t::smallint as t,
    cell,
    linked_series,
    t > from_t as matched,
    coalesce(next_t <= to_t, false) as continues,
    case
        when next_t <= to_t then next_t
        else least(next_t, last_t, price_t + $most_imputed)
    end::smallint as last_t
from followed
