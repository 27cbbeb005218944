-- The joint inclusion probabilities of the pairs of PSUs that are in the sample.
-- One row for each line of the file whose two PSUs were both drawn.
with psus as (
    select
        $label as label,
        min($unit) as unit
    from $units
    group by _id1, label
)

select
    one.unit as first_unit,
    other.unit as second_unit,
    pairs.probability
from (
    select
        $first as first_label,
        $second as second_label,
        $probability as probability
    from $pairs
) as pairs
inner join psus as one on pairs.first_label = one.label
inner join psus as other on pairs.second_label = other.label
where one.unit != other.unit
