-- The tables of a DuckDB file that is given as input.
-- One row for each table, in order.
select
    schema_name,
    table_name
from duckdb_tables()
where database_name = $database
order by all
