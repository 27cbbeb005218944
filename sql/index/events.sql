-- The declared events, typed even where there are none.
-- One row for each event.
select
    item::varchar as item,
    kind::varchar as kind,
    t::int as t,
    replaces::varchar as replaces,
    quality_ratio::double as quality_ratio,
    place::varchar as place,
    head::varchar as head,
    model::int as model
from $listed
