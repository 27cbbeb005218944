-- A wider type for a column, which holds every value that it had.
alter table $name alter column $heading type $kind
