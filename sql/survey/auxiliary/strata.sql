-- What decides whether an estimator's theory covers a sample, and where each stratum belongs.
-- A block is a calibration group where there are any, and else a domain.
-- One row for each stratum.
with placed as (
    select
        _id0 as stratum,
        _id1 as psu,
        _label0 as label,
        abs(_d / _weight - 1) as weight_gap,
        $population as population,
        $domain as domain_key,
        $block as block_key,
        $x as x
    from (select * from $wave) as wave
    inner join $units as units on wave._unit = $unit
),

strata as (
    select
        stratum,
        any_value(label) as label,
        count(*) as sampled,
        count(*) - count(distinct psu) as clustered_rows,
        max(weight_gap) as weight_gap,
        min(population) as population,
        min(domain_key) as domain_key,
        min(block_key) as block_key,
        min(domain_key) != max(domain_key) as split_by_domains,
        min(block_key) != max(block_key) as split_by_blocks,
        min(x) as lowest,
        max(x) as highest
    from placed
    group by stratum
)

select
    *,
    dense_rank() over (order by block_key) - 1 as block,
    min(domain_key) over (partition by block_key) != domain_key as splits_its_block
from strata
