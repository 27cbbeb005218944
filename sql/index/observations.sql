-- Each line's opening price and its later ones, with the price that follows each. `continues` says that the
-- two are compared. They are not across a change of model, or across a gap longer than the limit.
-- A line with no price in its opening wave opens on its latest one; with none at all, on a model of its own.
-- One row for each line and price.
with openings as (
    select
        lines.line,
        lines.first_t as t,
        coalesce(max(earlier.t), lines.first_t) as priced_t,
        coalesce(arg_max(earlier.price, earlier.t), 1) as price,
        coalesce(arg_max(earlier.model, earlier.t), -1) as model,
        true as opening
    from $lines as lines
    left join (
        select * from $series
        where t <= $latest_opening
    ) as earlier
        on lines.series = earlier.series and lines.first_t >= earlier.t
    group by lines.line, lines.first_t
),

observed as (
    select * from openings
    union all
    select
        lines.line,
        later.t,
        later.t as priced_t,
        later.price,
        later.model,
        false as opening
    from $series as later
    inner join $lines as lines
        on later.series = lines.series and later.t > lines.first_t and later.t <= lines.last_t
)

select
    *,
    lead(t) over in_turn as next_t,
    lead(price) over in_turn as next_price,
    coalesce(lead(model) over in_turn = model and next_t <= priced_t + $limit + 1, false) as continues
from observed
window in_turn as (partition by line order by t)
