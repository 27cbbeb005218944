-- The cells of the price series that count between two links, each with an item to name it by.
-- One row for each cell.
select
    cell_code,
    min(item) as item
from $price_series
where first_t < greatest($end_t, 1) and last_t >= least($link_t + 1, $end_t)
group by cell_code
