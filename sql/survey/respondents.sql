-- How many of the responding rows have any of the values that are estimated, and how many have them all.
-- One row.
select
    count(*) filter ($any_value) as with_any,
    count(*) filter ($every_value) as with_all
from $wave
where $scope
