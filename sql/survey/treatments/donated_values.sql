-- The value of the class's return with the nearest auxiliary value. A tie goes to the smallest id, taken as a
-- number where it is one.
-- One row for each missing value.
with donors as (
    select
        links.link,
        terms.x,
        min({
            'number': coalesce(try_cast(terms.id as double), 'inf'::double), 'id': terms.id, 'y': terms.y
        }) as donor
    from $terms as terms
    inner join $links as links on terms.t = links.t and terms.cell = links.cell
    group by links.link, terms.x
),

recipients as (
    select
        gaps.*,
        used.link,
        used.class
    from $gaps as gaps
    inner join $chain_links as used on gaps.chain = used.chain
),

matched as (
    select
        recipients.*,
        coalesce((recipients.base - below.x)::float, 'inf'::float) as down,
        coalesce((above.x - recipients.base)::float, 'inf'::float) as up,
        if(down < up or (down = up and below.donor <= above.donor), below.donor, above.donor) as nearest
    from recipients
    asof left join donors as below on recipients.link = below.link and recipients.base >= below.x
    asof left join donors as above on recipients.link = above.link and recipients.base <= above.x
)

select
    * exclude (link, down, up, nearest),
    nearest.y as imputed,
    null::double as factor,
    nearest.id as donor
from matched
