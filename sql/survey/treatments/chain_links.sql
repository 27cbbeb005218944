-- The link that each step of a chain takes. It is null if the class has none, or would divide by one of zero.
-- One row for each chain and link, in the order of the waves.
select
    steps.*,
    links.link,
    links.class,
    links.width,
    links.ratio,
    links.return_count
from $steps as steps
left join $links as links
    on
        steps.kind = links.kind and steps.t = links.t and steps.cell = links.cell
        and links.is_chosen and (steps.power > 0 or links.ratio != 0)
order by steps.chain, steps.t
