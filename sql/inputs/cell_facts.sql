-- Some aggregates of each of many columns of text, which are stacked so that they are planned only once.
-- One row for each column, in their order.
with stacked as (
    select
        unnest($listed) as cell,
        unnest(range($width)) as place
    from $cells
)

select $facts
from stacked
group by place
order by place
