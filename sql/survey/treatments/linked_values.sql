-- The imputed values: a known value times the product of a chain's links.
-- One row for each missing value.
with chains as (
    select
        chain,
        product(pow(ratio, power)) as factor,
        arg_max(class, 65536 * width + t) as class
    from $chain_links
    group by chain
)

select
    gaps.*,
    gaps.base * chains.factor as imputed,
    chains.factor,
    chains.class,
    null::varchar as donor
from $gaps as gaps
inner join chains on gaps.chain = chains.chain
