-- What each company holds of each cell's transactions in one wave.
-- One row for each cell and company.
select
    cells.cell,
    sales.company,
    count(*) as records,
    sum(sales.spent) / sum(sum(sales.spent)) over (partition by cells.cell) as item_share,
    item_share as weighted_share,
    sum(sales.spent) as reported
from (
    select
        $cell as cell_code,
        $label as company,
        $spent as spent
    from $relation
) as sales
inner join $cells as cells on sales.cell_code = cells.code
where sales.spent > 0
group by cells.cell, sales.company
