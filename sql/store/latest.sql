-- The figures in force. A wave's estimate comes from the last release that holds it, which for an index
-- may be that of a later wave. An estimate that the wave's own last vintage dropped is in force no more.
-- One row for each figure.
with figures as (
    select * from $figures
),

holders as (
    select
        survey,
        wave,
        name,
        max(sequence) as sequence,
        max(sequence) filter (release_wave = wave) as own_sequence
    from figures
    group by survey, wave, name
),

in_force as (
    select
        wave,
        name,
        sequence
    from holders
    qualify sequence >= coalesce(max(own_sequence) over (partition by survey, wave), 0)
)

select figures.*
from figures
inner join in_force
    on figures.sequence = in_force.sequence and figures.wave = in_force.wave and figures.name = in_force.name
order by figures.survey, figures.wave, figures.sequence, figures.line
