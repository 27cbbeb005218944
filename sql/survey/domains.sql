-- The codes of a table's domains.
-- One row for each domain, in order.
select distinct
    _domain,
    $codes
from $table_keys
where _inside
order by _domain
