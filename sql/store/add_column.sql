-- A column that a later version added to the result table. Earlier figures have null in it.
alter table $name add column $heading $kind
