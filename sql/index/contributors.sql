-- What each company with a price in the wave holds of each node's weight, for the disclosure rules.
-- One row for each node and company.
with shares as (
    select
        series,
        panel,
        _row,
        cell,
        item_value / sum(weight) over (partition by cell) as item_share,
        weight / sum(weight) over (partition by cell) as weighted_share
    from $price_series
    where panel = $panel and (first_t < $t or first_t = 0) and last_t >= $t and weight > 0
),

companies as (
    select
        _row,
        $label as company
    from $listed
)

select
    [members.code] as codes,
    '' as term,
    companies.company,
    count(*) as rows,  -- noqa: RF04
    sum(members.weight * shares.item_share) as value,  -- noqa: RF04
    sum(members.weight * shares.weighted_share) as weighted_value
from shares
inner join companies on shares._row = companies._row
inner join $members as members on shares.cell = members.cell
inner join $openings as openings on shares.series = openings.series
where get_bit(openings.priced_waves, $t) = 1
group by members.code, companies.company
