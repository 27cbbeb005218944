-- The files that hold a row which the price gate would refuse, found without the cost of naming the rows.
-- One row for each such file and wave of its prices.
select arrival
from $reported
group by arrival, t
having
    bit_count(bitstring_agg(item_number, 0, $items)) is distinct from count(*)
    or min(price) <= 0
    or bool_or(unreadable)
    or not coalesce(t between 0 and arrival, false)
