-- The links of each chain: a ratio to the auxiliary variable where it starts, then a movement into each wave.
-- One row for each chain and link, with the power to which the link is raised.
with chains as (
    select distinct
        chain,
        t,
        cell,
        origin,
        from_t
    from $gaps
)

select
    chain,
    cell,
    'ratio' as kind,
    from_t as t,
    1 as power
from chains
where origin = 'start'
union all
select
    chain,
    cell,
    'movement' as kind,
    unnest(range(least(t, from_t) + 1, greatest(t, from_t) + 1)) as link_t,
    if(origin = 'backward', -1, 1) as power
from chains
