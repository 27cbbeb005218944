-- Where each missing value is imputed from. A run is a unit's unbroken stretch of missing waves in one class.
-- It goes on from the return before it. With none, it goes back from the return after it, if that is allowed,
-- and otherwise starts from the auxiliary variable.
-- `is_missing` has a character for each wave from -1 on, which is 1 where the unit is missing in that class.
-- One row for each missing value of the waves that are estimated.
with wanted as (
    select
        t,
        unit,
        _row,
        cell
    from $history
    where y is null and t in ($estimated)
),

missing as (
    select
        history.unit,
        history.cell,
        bitstring_agg(history.t, -1, $last_t + 1)::varchar as is_missing
    from $history as history
    semi join wanted on history.unit = wanted.unit
    where history.y is null and $chained
    group by history.unit, history.cell
),

runs as (
    select
        wanted.*,
        coalesce(length(rtrim(left(is_missing, t + 2), '1')) - 1, t)::smallint as first_t,
        coalesce(t + strpos(substr(is_missing, t + 2), '0') - 2, t)::smallint as last_t
    from wanted
    left join missing on wanted.unit = missing.unit and wanted.cell = missing.cell
),

anchored as (
    select
        runs.*,
        earlier.y as y_before,
        if(runs.last_t + 1 - runs.t <= $reach_back, later.y, null) as y_after,
        case
            when y_before is not null then 'forward'
            when y_after is not null then 'backward'
            else 'start'
        end as origin
    from runs
    left join $history as earlier
        on runs.unit = earlier.unit and runs.cell = earlier.cell and runs.first_t - 1 = earlier.t and $chained
    left join $history as later
        on runs.unit = later.unit and runs.cell = later.cell and runs.last_t + 1 = later.t and $reach_back > 0
),

based as (
    select
        anchored.*,
        coalesce(anchored.y_before, anchored.y_after) as base
    from anchored
    where anchored.origin != 'start'
    union all
    select
        anchored.*,
        opening.x as base
    from anchored
    inner join $history as opening on anchored.unit = opening.unit and anchored.first_t = opening.t
    where anchored.origin = 'start'
)

select
    t,
    unit,
    _row,
    cell,
    origin,
    case origin when 'forward' then first_t - 1 when 'backward' then last_t + 1 else first_t end as from_t,
    base,
    (dense_rank() over (order by t, cell, origin, from_t) - 1)::int as chain
from based
