-- The warehouse's tables, format 1. Schema main holds only what is public; schema internal is confidential.
-- `sequence` numbers the home's releases in order, and joins every table to `releases`. Times are UTC.
create schema internal;

create table releases (
    sequence integer,
    survey varchar,
    wave varchar,
    vintage integer,
    released_at timestamp,
    reason varchar,
    approved_by varchar,
    flow_run_id varchar,
    manifest_sha256 varchar
);

create table inputs (
    sequence integer,
    input_role varchar,
    input_file varchar,
    wave varchar,
    row_count bigint,
    snapshot_sha256 varchar
);

create table checks (
    sequence integer,
    gate varchar,
    name varchar,
    outcome varchar,
    failed_rows bigint
);

create table published as
select * from ($figures)
where false;

create table revisions as
select * from ($revisions)
where false;

create table internal.results as
select * from ($figures)
where false;
