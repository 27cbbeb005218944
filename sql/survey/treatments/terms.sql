-- What each return gives to a link Σ v y / Σ v u. For a movement, u is its return of the wave before.
-- One row for each return and kind of link, in the waves and classes that some chain passes through.
with wanted as (
    select distinct
        kind,
        t,
        if($widens, '', cell) as cell
    from $steps
),

returned as not materialized (
    select
        wanted.kind,
        history.* exclude (_row),
        if($weighted, history.d, 1) as v
    from $history as history
    inner join wanted on history.t = wanted.t and if($widens, '', history.cell) = wanted.cell
    where history.y is not null
)

select
    *,
    if($donors, 1, x) as u
from returned
where kind = 'ratio' and x is not null
union all
select
    later.*,
    earlier.y as u
from returned as later
inner join $history as earlier
    on later.unit = earlier.unit and later.cell = earlier.cell and later.t - 1 = earlier.t
where later.kind = 'movement' and earlier.y is not null
