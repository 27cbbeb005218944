-- The wave with each row's cell, factors and final weight.
-- One row for each row of the wave.
select
    wave.*,
    cells._cell,
    cells._nonresponse,
    cells._calibration,
    cells._trimming,
    wave._d * cells._factor as _w
from $wave as wave
inner join $cells as cells on $matching
