-- Each quote in its place in a panel. A new spell begins where its cell or its value changes.
-- One row for each price after the base.
with placed as (
    select
        listed.series as place,
        quotes.t,
        quotes.price / quotes.base as relative,
        quotes.base,
        coalesce(quotes.cell_code, listed.cell_code) as cell_code,
        coalesce(quotes.item_value, listed.item_value) as item_value
    from $rows as quotes
    inner join $listed as listed
        on quotes.item = listed.item and quotes.t > listed.first_t and quotes.t <= listed.last_t
),

compared as (
    select
        *,
        cell_code != lag(cell_code) over in_turn or item_value != lag(item_value) over in_turn as differs
    from placed
    window in_turn as (partition by place order by t)
)

select
    * exclude (differs),
    count(*) filter (differs) over (partition by place order by t) as spell
from compared
