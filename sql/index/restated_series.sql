-- The price series of quotes with their own base prices: as price_series.sql, but split into spells.
-- One row for each spell, and for each item that has no price yet.
with spells as (
    select
        place,
        spell,
        any_value(cell_code) as cell_code,
        any_value(item_value) as item_value,
        min(t) - 1 as before_t,
        lead(min(t) - 1) over (partition by place order by spell) as last_t
    from $quotes
    group by place, spell
)

select
    listed.* replace (
        (row_number() over (order by listed.series, spells.spell) - 1)::int as series,
        coalesce(spells.cell_code, listed.cell_code) as cell_code,
        cells.cell::int as cell,
        coalesce(spells.item_value, listed.item_value) as item_value,
        coalesce(spells.item_value, listed.item_value) * listed.design_weight as weight,
        coalesce(spells.before_t, listed.first_t) as first_t,
        coalesce(spells.last_t, listed.last_t) as last_t
    ),
    listed.series as place,
    listed.first_t as start_t,
    spells.spell
from $listed as listed
left join spells on listed.series = spells.place
left join $cells as cells on coalesce(spells.cell_code, listed.cell_code) = cells.code
