-- A database's rows come in no fixed order, and a column's type may show only in a later part.
select *
from read_parquet($parts, union_by_name = true, hive_partitioning = false)
order by all
