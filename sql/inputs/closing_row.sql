-- The value of some columns in a file's last row, beside the sum of their values in earlier rows.
-- One row for each column that has a value in the last row.
with numbers as (
    select
        _row = $last as is_last,
        unnest($numbers) as _value,
        generate_subscripts($numbers, 1) as place
    from $rows
    where _row = $last or (_row >= $first and _row < $end_row)
)

select
    place,
    max(_value) filter (is_last) as closing,
    coalesce(sum(_value) filter (not is_last), 0) as total,
    count(*) filter (not is_last and _value != 0) as terms
from numbers
group by place
having closing is not null
order by place
