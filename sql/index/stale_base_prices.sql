-- Whether most of the items whose price had moved by a link still have their old base price just after it.
-- One row if so.
select count(*) filter (later.base = earlier.base) || ' of ' || count(*) || ' items keep their base price'
from $rows as earlier
inner join $rows as later on earlier.item = later.item
where earlier.t = $link and later.t = $link + 1 and abs(earlier.price / earlier.base - 1) > 0.001
having count(*) filter (later.base = earlier.base) > count(*) / 2
