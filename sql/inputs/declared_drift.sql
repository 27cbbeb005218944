-- How far a figure of the wave has moved from that of the wave before, in percent of the earlier one.
-- One row. A figure that appears, vanishes or leaves zero has moved without bound.
with earlier as (
    select $earlier_figure::double as old_figure
    from $earlier
),

this_wave as (
    select $figure::double as new_figure
    from $relation
)

select
    old_figure,
    new_figure,
    case
        when new_figure = old_figure or coalesce(new_figure, old_figure) is null then 0
        when old_figure != 0 and new_figure is not null
            then 100 * abs(new_figure - old_figure) / abs(old_figure)
        else 'inf'::double
    end as moved
from earlier
cross join this_wave
