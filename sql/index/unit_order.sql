-- Each unit's place in the list that a systematic sample was drawn from.
-- One row for each unit, in order.
select min($place) as place
from $sample
inner join $units on $joined
group by $unit
order by $unit
