-- Some of the figures in force. Which release holds an estimate is settled on one row for each estimate of
-- each release, so that the figures which are not wanted are never read whole.
-- One row for each figure that is wanted, in the order of the view `latest`.
with estimates as (
    select distinct
        sequence,
        survey,
        release_wave,
        wave,
        name,
        0 as line
    from $figures
)

select figures.*
from $figures as figures
semi join ($latest_of_estimates) as in_force
    on figures.sequence = in_force.sequence and figures.wave = in_force.wave and figures.name = in_force.name
where $wanted
order by figures.wave, figures.sequence, figures.line
