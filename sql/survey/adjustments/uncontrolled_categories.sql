-- The categories of the sample that no control covers.
-- One row for each calibration group, margin and such category.
select distinct
    calibration_group,
    margin,
    category
from $entries
where control is null
order by calibration_group, margin, category
