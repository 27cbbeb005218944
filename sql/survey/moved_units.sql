-- Whether most of the units of two waves changed their stratum or PSU, as they do when those are recoded.
-- One row if so, as a message words it.
select format('{:,} of {:,}', count(*) filter (later.place != earlier.place), count(*)) as words
from ($now) as later
inner join ($before) as earlier on later.id = earlier.id
having count(*) filter (later.place != earlier.place) > count(*) / 2
