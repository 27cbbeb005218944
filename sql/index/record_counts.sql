-- How many transactions each wave has, how many are left out, and whether any would be refused.
-- One row for each wave that has any.
select
    t,
    sum(records) as records,
    sum(incomplete) as incomplete,
    bool_or(faulty) as faulty
from $unit_values
group by t
