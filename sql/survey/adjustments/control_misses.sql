-- How far the final weights are from each control, relative to the control's size.
-- One row for each control.
with sums as (
    select
        entries.control,
        sum(cells._base * cells._nonresponse * entries.x) as uncalibrated,
        sum(cells._base * cells._nonresponse * cells._calibration * cells._trimming * entries.x) as achieved,
        sum(cells._base * cells._nonresponse * abs(entries.x)) as magnitude
    from $entries as entries
    inner join $cells as cells on entries._cell = cells._cell
    group by entries.control
)

select
    controls.label,
    controls.total,
    coalesce(sums.uncalibrated, 0) as uncalibrated,
    coalesce(sums.achieved, 0) as achieved,
    abs(coalesce(sums.achieved, 0) - controls.total)
    / greatest(abs(controls.total), sums.magnitude, 1e-300) as relative_miss
from $controls as controls
left join sums on controls.control = sums.control
order by controls.control
