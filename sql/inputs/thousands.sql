-- The values that are 250 to 1,350 times what is expected of them, in the layout of a file of corrections.
-- One row for each such value.
with returned as (
    select
        $id as id,
        $number as old_value
    from $wave
),

expectations as (
    select
        $other_id as id,
        $expected as expected
    from $other
)

select
    returned.id,
    $name as "column",  -- noqa: RF06
    returned.old_value / 1000 as "value",  -- noqa: RF06
    $reason as reason,
    returned.old_value,
    $period as wave
from returned
inner join expectations on returned.id = expectations.id
where returned.old_value / nullif(expectations.expected, 0) between 250 and 1350
