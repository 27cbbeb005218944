-- Whether no row stands even for itself.
-- One row if so, as a message words it.
select format('the largest is {:.3g}', max($weight)) as words
from $wave
having max($weight) < 1
