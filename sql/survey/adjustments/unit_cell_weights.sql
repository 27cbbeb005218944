-- The design weight that each unit has in each weighting cell.
-- One row for each unit and cell that meet.
select
    _unit,
    _cell,
    sum(_d) as d
from $weighted
where _d > 0
group by _unit, _cell
