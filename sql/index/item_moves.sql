-- The items whose price changes move their cell most in the latest wave.
-- One row for each such item, the largest of each cell first.
with moves as (
    select
        later.cell,
        later.series,
        100 * (later.relative / earlier.relative - 1) as change_pct,
        earlier.weight * earlier.relative
        / sum(earlier.weight * earlier.relative) over (partition by later.cell) as share
    from $relatives as later
    inner join $relatives as earlier on later.series = earlier.series and later.t = earlier.last_t
    where later.t = $now and earlier.last_t = $now and earlier.continues and later.weight > 0
)

select
    moves.cell,
    items.item,
    moves.change_pct,
    moves.share
from moves
inner join $price_series as price_series on moves.series = price_series.series
inner join $items as items
    on price_series.succession = items.succession and $now between items.from_t and items.to_t
where moves.change_pct != 0
qualify
    row_number() over (partition by moves.cell order by abs(share * change_pct) desc, items.item asc) <= $most
order by moves.cell asc, abs(share * change_pct) desc, items.item asc
