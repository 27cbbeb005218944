-- The unweighted mean of a column, about which a slope centres it.
-- One row.
select coalesce(avg($number), 0) as mean
from $wave
where $scope
