-- What each company with a price in the wave holds of each cell's weight.
-- One row for each of its price series.
with shares as (
    select
        series,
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
    shares.cell,
    companies.company,
    1 as records,
    shares.item_share,
    shares.weighted_share,
    prices.weight * prices.relative as reported
from shares
left join $relatives as prices on shares.series = prices.series and prices.t = $t
inner join companies on shares._row = companies._row
inner join $openings as openings on shares.series = openings.series
where get_bit(openings.priced_waves, $t) = 1
