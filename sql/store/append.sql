-- Add one release's figures to a table of the warehouse.
-- One row for each figure.
insert into $name by name
select * from ($figures)
