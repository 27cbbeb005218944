-- The price changes that the outlier rule judges, with about the points that each adds to the index.
-- One row for each of the latest wave, and each earlier outlier of the window, unless it is confirmed.
select
    items.item,
    compared.t,
    compared.relative,
    compared.distance,
    coalesce(nullif(100 * compared.index_share * (compared.relative - 1), 'nan'), 0) as points
from ($changes) as compared
inner join $price_series as price_series on compared.series = price_series.series
inner join $items as items
    on price_series.succession = items.succession and compared.t between items.from_t and items.to_t
anti join $events as events
    on items.item = events.item and compared.t = events.t and events.kind = 'confirm'
where compared.t = $now or distance > $most
