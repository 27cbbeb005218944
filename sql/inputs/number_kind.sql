-- What a column of text can become without losing anything: whole numbers, decimals, or only text.
-- Leading zeros, digits beyond a double's, and two codes such as 1.1 and 1.10 would be lost.
-- One row.
with distinct_values as (
    select distinct
        $code as code,
        $number as amount,
        $unreadable as word
    from $rows
)

select
    case
        when bool_or(word is not null or regexp_matches(code, '(?i)^[-+]?0\d|^(true|false)$$')) then 'VARCHAR'
        when bool_and(amount is null or regexp_full_match(code, '-?\d{1,18}')) is not false then 'BIGINT'
        when bool_or(regexp_full_match(code, '-?\d{16,}')) then 'VARCHAR'
        when count(*) filter (amount % 1 != 0) > count(distinct amount) filter (amount % 1 != 0)
            then 'VARCHAR'
        else 'DOUBLE'
    end as kind
from distinct_values
