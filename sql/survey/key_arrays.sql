-- The keys of a table as NumPy takes them.
-- One row for each key, in order.
select
    _domain,
    _eligible,
    _where is null as undecided,
    $columns
from $table_keys
order by _key
