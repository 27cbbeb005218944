-- What the columns of a text file hold, over all of its rows.
-- One row, with a column for each fact about each column of the file.
select $aggregates
from $cells
