-- How many different treatments the weighting would give the respondents of each household.
-- One row for each household.
select
    min(_cell_row) as first_row,
    count(distinct $treatment) as treatments
from $cells
where _outcome = 0 and _base > 0
group by $household
