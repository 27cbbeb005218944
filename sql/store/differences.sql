-- The rows that one relation has and the other has not, a repeated row counting each time.
-- One row for each such row.
(
    select * from $first_relation
    except all
    select * from $second_relation
)
union all
(
    select * from $second_relation
    except all
    select * from $first_relation
)
