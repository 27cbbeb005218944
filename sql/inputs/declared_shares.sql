-- How far each code's share of the rows has moved since the wave before, in percentage points.
-- One row for each code of either wave; missing values count as one code.
with earlier as (
    select
        coalesce($earlier_code, '') as code,
        100 * count(*) / sum(count(*)) over () as share
    from $earlier
    group by 1
),

this_wave as (
    select
        coalesce($code, '') as code,
        100 * count(*) / sum(count(*)) over () as share
    from $relation
    group by 1
)

select
    coalesce(earlier.code, this_wave.code) as code,
    coalesce(earlier.share, 0) as old_figure,
    coalesce(this_wave.share, 0) as new_figure,
    abs(new_figure - old_figure) as moved
from earlier
full join this_wave on earlier.code = this_wave.code
