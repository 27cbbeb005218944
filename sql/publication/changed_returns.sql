-- By how much each company's part in each cell differs between two vintages, in the columns of contributors.
-- One row for each domain, term and company that differs.
with signed as (
    select
        *,
        1 as direction
    from $new
    union all
    select
        *,
        -1 as direction
    from $old
)

select
    codes,
    term,
    $key as company,
    1 as "rows",  -- noqa: RF06
    sum(direction * reported) as "value",  -- noqa: RF06
    sum(direction * reported) as weighted_value
from signed
group by all
having abs(sum(direction * reported)) > 1e-9 * max(abs(reported))
