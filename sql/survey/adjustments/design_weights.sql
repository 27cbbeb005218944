-- The wave with each row's unit and design weight.
-- One row for each row of the wave.
select
    wave.*,
    $unit as _unit,
    $weight as _d
from $wave as wave
inner join $units as units on $joined
