-- What each company with a price in the wave holds of each node's weight, for the disclosure rules.
-- One row for each node and company.
select
    [members.code] as codes,
    '' as term,
    shares.company,
    sum(shares.records) as rows,  -- noqa: RF04
    sum(members.weight * shares.item_share) as value,  -- noqa: RF04
    sum(members.weight * shares.weighted_share) as weighted_value,
    sum(shares.reported) as reported
from ($shares) as shares
inner join $members as members on shares.cell = members.cell
group by members.code, shares.company
