-- One wave's file, in the columns that all the files are stacked on.
-- One row for each row of the file.
select
    $arrival::smallint as arrival,
    _row,
    $item_code as item,
    $wave_code as spelling,
    _value as price,
    case when _value is null then $unreadable end as unreadable
from (
    select
        *,
        $price as _value
    from $relation
) as parsed
