-- Some of the figures in force. The condition comes last, as a figure's release depends on all the others.
-- One row for each figure that meets it, in the order of the view `latest`.
select *
from ($latest) as latest
where $wanted
order by wave, sequence, line
