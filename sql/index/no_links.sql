-- What imputed_links.sql comes to when each quote has its own base price.
-- No rows.
select
    0 as series,
    0 as cell,
    0 as after_t,
    0 as through_t,
    0::double as exponent
where false
