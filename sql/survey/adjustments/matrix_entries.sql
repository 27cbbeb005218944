-- The calibration matrix, as NumPy takes it.
-- One row for each weighting cell and control that meet.
select
    _cell,
    control,
    x
from $entries
where control is not null and x != 0
