-- The units with the largest effect of one kind.
-- One row for each unit that is shown.
select
    id,
    $columns
from $units
where $kept and $effect != 0
order by abs($effect) desc, id asc
limit $most
