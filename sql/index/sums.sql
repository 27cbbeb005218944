-- The weighted relatives by group and PSU-cell, the input of the index and of every variance estimator.
-- One row for each group and PSU-cell.
select
    group_number,
    psu_cell,
    sum(columns('^amount'))
from ($amounts) as amounts
group by group_number, psu_cell
