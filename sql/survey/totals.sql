-- Weighted totals of each summand, the input of every variance estimator.
-- One row for each key (domain and category) in each unit, weighting cell, or pair of the two.
with table_keys as (
    select
        _key,
        $key_columns
    from $table_keys
)

select
    $grain,
    table_keys._key,
    $sums
from $weighted as wave
inner join table_keys on $matching
where $scope
group by $grain, table_keys._key
