-- An input file under the spec's column names, with null for every missing value.
-- One row for each data row of the file.
select
    $values,
    $place as _row
from $source
