-- The shape of a Parquet file, from its footer.
-- One row.
select
    coalesce(max(row_group_num_rows), 0) as largest_row_group,
    coalesce(sum(8 * num_values + if(type = 'BYTE_ARRAY', total_uncompressed_size, 0)), 0) as bytes_in_memory
from parquet_metadata($path)
