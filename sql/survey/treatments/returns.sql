-- A wave's units with what they returned. `cell` holds a unit's class, and then each wider one.
-- One row for each unit that is in scope. y is null where it has not returned.
select
    $t::smallint as t,
    $unit as unit,
    ($id)::varchar as id,
    _row,
    $weight as d,
    $y as y,
    $x as x,
    concat_ws(chr(31), $classes) as cell
from $wave
where $scope
