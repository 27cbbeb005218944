-- What each relative adds to the sums of the index formula, with its imputation group and its PSU-cell.
-- A PSU-cell is what one sampled unit holds in one cell of the index.
-- One row for each series and price.
select
    groups.group_number,
    psu_cells.psu_cell,
    $amounts
from $relatives as relatives
inner join $psu_cells as psu_cells on relatives.series = psu_cells.series
inner join $groups as groups
    on
        relatives.t = groups.t
        and relatives.cell = groups.cell
        and relatives.linked_series = groups.linked_series
        and relatives.matched = groups.matched
        and relatives.continues = groups.continues
        and relatives.last_t = groups.last_t
