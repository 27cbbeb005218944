-- Whether a file has no rows of data.
-- One row if so, as a message words it.
select 'there is only a header' as words
where not exists (select 1 from $rows)
