-- The releases of a home, in the order of publication.
-- One row for each release.
select
    survey,
    wave,
    vintage,
    manifest_sha256
from releases
order by sequence
