-- What each company adds to each cell of an estimate, for the disclosure rules.
-- One row for each domain, term and company.
select
    ($codes)::varchar[] as codes,
    $term as term,
    $company as company,
    count(*) as "rows",  -- noqa: RF06
    sum($amount) as "value",  -- noqa: RF06
    sum(_w * $amount) as weighted_value,
    sum($amount) as reported
from $weighted
where $scope
group by all
