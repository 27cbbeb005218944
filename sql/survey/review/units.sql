-- What each unit does to a weighted total and to its change, in percent.
-- One row for each unit of either wave.
with treatments as (
    select
        "row" as _row,  -- noqa: RF06
        string_agg(method, ', ' order by method) as method,
        max(returned) as untreated,
        max(link) as link,
        bool_or(method != 'winsorised') as is_imputed
    from ($treated) as treated
    where variable = $name
    group by all
),

both_waves as (
    select
        coalesce(later.id, earlier.id) as id,
        later.y,
        later.stratum,
        coalesce(later.w, earlier.w) as w,
        earlier.y as y_before,
        coalesce(later.w * later.y, 0) as part,
        coalesce(earlier.w * earlier.y, 0) as part_before,
        treatments.method,
        treatments.link,
        coalesce(treatments.is_imputed, false) as is_imputed,
        if(treatments.is_imputed, null, coalesce(treatments.untreated, later.y)) as returned
    from ($now) as later
    full join ($before) as earlier on later.id = earlier.id
    left join treatments on later._row = treatments._row
),

whole as (
    select
        nullif(abs(sum(part)), 0) as total,
        nullif(abs(sum(part_before)), 0) as total_before,
        median(returned / nullif(y_before, 0)) as movement
    from both_waves
),

strata as (
    select
        stratum,
        median(returned) as typical
    from both_waves
    group by stratum
)

select
    both_waves.*,
    coalesce(y_before * movement, typical) as expected,
    100 * w * (returned - expected) / total as effect_pct,
    100 * part / total as share_pct,
    100 * (part - part_before) / total_before as change_pct,
    if(method is null, null, 100 * w * (y - coalesce(returned, 0)) / total) as treatment_pct
from both_waves
cross join whole
left join strata on both_waves.stratum = strata.stratum
