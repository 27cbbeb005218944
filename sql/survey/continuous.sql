-- Whether a column of categories looks like amounts: all numbers, and hardly fewer values than rows, or very
-- many. Fractions are a sign of it too.
-- One row if so, as a message words it.
with summary as (
    select
        count(distinct $code) as different,
        count($code) as filled,
        count($number) as numbers,
        bool_or($number != trunc($number)) as has_fractions
    from $wave
)

select format('{:,} different numbers in {:,} rows', different, filled) as words
from summary
where
    numbers > 0.9 * filled
    and different > least(if(has_fractions, 20, 100), greatest(filled / 2, if(has_fractions, 4, 20)))
