-- The columns of a record of treated values that the review uses, for a wave that has none.
-- No rows.
select
    null::bigint as "row",  -- noqa: RF06
    null::varchar as variable,
    null::varchar as method,
    null::double as returned,
    null::double as link
where false
