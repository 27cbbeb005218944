-- Every class's link, at its own width (1) and at each wider one. A class takes the narrowest that has enough
-- returns and a denominator. That one is `is_chosen`.
-- One row for each kind, wave, cell and width.
with cells as (
    select
        kind,
        t,
        cell,
        count(y) as own_returns,
        sum(v * y) as own_numerator,
        sum(v * u) as own_denominator
    from (
        select * from $terms
        union all by name
        select distinct
            kind,
            t,
            cell
        from $steps
    ) as wanted
    group by kind, t, cell
),

widened as (
    select
        *,
        unnest(string_split(cell, chr(31))) as class,
        generate_subscripts(string_split(cell, chr(31)), 1) as width
    from cells
),

pooled as (
    select
        kind,
        t,
        cell,
        width,
        class,
        (dense_rank() over (order by kind, t, width, class) - 1)::int as link,
        sum(own_returns) over alike as return_count,
        sum(own_numerator) over alike as numerator,
        sum(own_denominator) over alike as denominator
    from widened
    window alike as (partition by kind, t, width, class)
)

select
    *,
    numerator / denominator as ratio,
    width = min(width) filter (return_count >= $min_returns and denominator != 0)
        over (partition by kind, t, cell) as is_chosen  -- noqa: LT02
from pooled
