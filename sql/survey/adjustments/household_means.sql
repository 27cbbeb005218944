-- The calibration matrix with each household's means in place of its members' own values, which gives
-- them all one factor (Lemaitre and Dufour 1987). Means are weighted, so the controls are still met.
-- One row for each responding cell and control.
with members as (
    select
        _cell,
        dense_rank() over (order by $household) as household,
        _base / sum(_base) over (partition by $household) as part
    from $cells
    where _outcome = 0 and _base > 0
),

means as (
    select
        members.household,
        entries.control,
        sum(members.part * entries.x) as x
    from members
    inner join $entries as entries on members._cell = entries._cell
    group by members.household, entries.control
)

select
    members._cell,
    means.control,
    means.x
from members
inner join means on members.household = means.household
