-- Kokic and Bell's (1994) L from m past waves. It equals the bias that it causes: L = Σ max(D - L, 0) / m,
-- where D = (y - μ)(d - 1). So it is the largest, over k, of the sum of the k greatest D over k + m.
-- One row. L is null if no return lies above its expected value.
with excesses as (
    select (y - x * sum(d * y) over alike / nullif(sum(d * x) over alike, 0)) * (d - 1) as excess
    from $history
    where d > 1 and y is not null and x is not null
    window alike as (partition by t, cell)
),

candidates as (
    select sum(excess) over greatest_first / (count(*) over greatest_first + $waves) as threshold
    from excesses
    where excess > 0
    window greatest_first as (order by excess desc rows unbounded preceding)
)

select max(threshold) as threshold
from candidates
