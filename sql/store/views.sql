-- The warehouse's views and macros. The first three have one row for each published figure.
-- The last two read files by paths relative to the home, so that it can move: see file_search_path.
create or replace view latest as
select * from ($latest);

create or replace macro as_published_at(moment) as table
    select * from ($as_published_at);

create or replace macro as_published_on(day) as table
    select * from as_published_at(day::date + interval 1 day - interval 1 microsecond);

create or replace macro internal.snapshot(sha256) as table
    select * from read_parquet('snapshots/' || sha256 || '.parquet');

create or replace macro internal.weights(survey, wave, vintage) as table
    select * from read_parquet('internal/' || survey || '/' || wave || '/v' || vintage || '/weights.parquet');
