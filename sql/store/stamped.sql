-- A stored table of one release, with the columns that say which release it is.
-- One row for each row of the file.
select
    $sequence::integer as sequence,
    $survey as survey,
    $wave as release_wave,
    $vintage::integer as vintage,
    $released_at::timestamp as released_at,
    *
from read_parquet($path, hive_partitioning = false)
