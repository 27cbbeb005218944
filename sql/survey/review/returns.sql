-- The values behind one figure in one wave.
-- One row for each unit of its domain.
select
    _row,
    $id as id,
    $y as y,
    _w as w,
    $stratum as stratum
from $weighted
where $scope
