-- The matrix of sums of d q x x' that calibration solves with: Deville and Sarndal (1992), (1.4).
-- One row for each pair of controls that meet in a cell, in the upper triangle.
select
    one.control as first_control,
    other.control as second_control,
    sum(starts.dq * one.x * other.x) as product
from $entries as one
inner join $entries as other on one._cell = other._cell and one.control <= other.control
inner join $starts as starts on one._cell = starts._cell
group by one.control, other.control
