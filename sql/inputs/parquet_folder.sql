-- The files of a partitioned Parquet folder, with the codes that their folders' names give.
-- One row for each row of the files, in order.
select
    stored.* exclude (_source, file_row_number),
    parts.* exclude (_file)
from
    read_parquet(
        $paths, hive_partitioning = false, union_by_name = true, can_have_nan = true,
        filename = '_source', file_row_number = true
    ) as stored
inner join $parts as parts on stored._source = parts._file
order by parts._file, stored.file_row_number
