-- The categories of a regression's factor; the first is the reference.
-- One row for each category.
select distinct $code as code
from $wave
where $scope and code is not null
order by try_cast(code as double), code
