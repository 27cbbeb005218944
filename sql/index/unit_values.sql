-- What was paid for each item in one wave, and for how much of it. The unit value is the one over the other.
-- `incomplete` counts the records without a price or a quantity, which are left out.
-- One row for each cell, item and currency.
with parsed as (
    select
        $keys,
        $paid as _paid,
        $quantity as _quantity,
        case when _paid is null or _quantity is null then $unreadable is not null end as _unreadable
    from $relation
),

summed as (
    select
        $keys,
        sum($spent) as _spent,
        sum(_quantity + 0 * _paid) as _sold,
        count(*) as _records,
        count(_unreadable) as _incomplete,
        bool_or(_unreadable or _quantity < 0 or (_quantity > 0 and _paid <= 0)) as _faulty
    from parsed
    group by $keys
)

select
    $cell as cell_code,
    $item as item,
    $currency as currency,
    _spent as spent,
    _sold as quantity,
    _records as records,
    _incomplete as incomplete,
    coalesce(_faulty, false) or ($cell) is null or ($item) is null or $rounded as faulty
from summed
