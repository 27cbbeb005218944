-- The distances of price_changes.sql with Hidiroglou and Berthelot's term for size: a score is multiplied by
-- a power of the item's share at the higher of its two prices, over the median share of the wave.
-- One row for each change.
with effects as (
    select
        *,
        score * pow(
            index_share * greatest(relative, 1) / median(nullif(index_share, 0)) over (partition by t), $power
        ) as effect
    from ($changes) as changes
),

compared as (
    select
        *,
        case
            when count(*) over in_cell >= $fewest then quantile_cont(effect, [0.25, 0.5, 0.75]) over in_cell
            else quantile_cont(effect, [0.25, 0.5, 0.75]) over (partition by t)
        end as q
    from effects
    window in_cell as (partition by t, cell)
)

select
    * replace (
        abs(effect - q[2])
        / greatest(case when effect >= q[2] then q[3] - q[2] else q[2] - q[1] end, $least_distance)
            as distance
    )
from compared
