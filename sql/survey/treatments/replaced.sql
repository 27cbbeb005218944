-- A wave with other values in one column, for some of its rows.
-- One row for each row of the wave.
select wave.* replace (coalesce(treated._value, $stored) as $stored)
from $wave as wave
left join ($treated) as treated on wave._row = treated._row
