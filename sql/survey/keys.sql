-- The domains of a table, split by category where the statistic has them, with their counts of rows.
-- Rows with a missing `by` value, or for which `where` is unknown, get the domain -1.
-- One row for each domain and category, in the order of the result table.
with grouped as (
    select
        $group_columns,
        count(*) filter ($weighs) as _eligible,
        $counts
    from $wave
    where $scope
    group by all
),

placed as (
    select
        *,
        coalesce(_where and $by_known, false) as _inside
    from grouped
)

select
    *,
    case when _inside then dense_rank() over (partition by _inside order by $domain_order) - 1 else -1 end
        as _domain,
    (row_number() over (order by _inside, $key_order) - 1)::int as _key
from placed
