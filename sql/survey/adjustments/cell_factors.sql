-- The cells with the factor of each weighting step.
-- One row for each cell.
select
    cells._cell,
    cells._cell_row,
    cells._rows,
    cells._base,
    cells._squares,
    $keys,
    factors.nonresponse as _nonresponse,
    factors.calibration as _calibration,
    factors.trimming as _trimming,
    factors.deaths as _deaths,
    factors.nonresponse * factors.calibration * factors.trimming * factors.deaths as _factor
from $cells as cells
inner join $factors as factors on cells._cell = factors._cell
