-- The calibration matrix x in long form. A category that has no control has a null `control`.
-- One row for each responding cell and margin.
with entries as (
    select
        _cell,
        $calibration_group as calibration_group,
        unnest($margins) as margin,
        unnest($levels) as category,
        unnest($amounts) as x
    from $cells
    where _outcome = 0 and _base > 0
)

select
    entries._cell,
    entries.calibration_group,
    entries.margin,
    entries.category,
    controls.control,
    entries.x
from entries
left join $controls as controls
    on
        entries.calibration_group = controls.calibration_group
        and entries.margin = controls.margin
        and entries.category = controls.category
