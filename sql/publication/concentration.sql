-- How many companies make up each cell of an estimate, and how much the largest give.
-- One row for each domain and term. A loss counts by its size, as a gain does.
select
    codes,
    term,
    count(*) as companies,
    sum(companies.rows)::bigint as sample_rows,
    coalesce(sum(abs(weighted_value)), 0)::double as weighted_size,
    coalesce(sum(abs($contribution)), 0)::double as total,
    coalesce(max(abs($contribution)::double, $largest), []) as largest,
    first(company::varchar order by abs($contribution) desc nulls last, company) as leader,
    coalesce(bool_and(value in (0, 1)), false) as is_count,
    coalesce(sum(($contribution)::double ** 2), 0) as squares
from $contributors as companies
group by codes, term
