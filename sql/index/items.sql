-- Every item that a sample or an event names. An item and its replacements make one succession.
-- One row for each item, with the waves in which its price is that of the succession.
with replacements as (
    select *
    from $events
    where kind = 'replace'
),

mentions as (
    select
        item,
        true as sampled
    from ($sampled) as samples
    union all
    select
        unnest([item, head]) as item,
        false as sampled
    from $events
),

named as (
    select
        item,
        bool_or(sampled) as sampled,
        (row_number() over (order by item) - 1)::int as item_number
    from mentions
    group by item
)

select
    named.*,
    heads.item_number as succession,
    coalesce(own.model, 0) as model,
    own.quality_ratio,
    coalesce(own.t, 0) as from_t,
    coalesce(successors.t - 1, $now) as to_t
from named
left join replacements as own on named.item = own.item
left join replacements as successors on named.item = successors.replaces
inner join named as heads on coalesce(own.head, named.item) = heads.item
