"""Exact derivatives of array arithmetic, by reverse-mode differentiation (Griewank and Walther 2008).

The index is written once. Given arrays with a column for each replicate, it replicates; given `Variable`
columns, it can be linearised, with its imputation and its links. For example, with x = Variable([[2], [3]]),
jacobian(x * x, [x]) is the diagonal matrix of 4 and 6.
"""

import itertools
from collections.abc import Sequence
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, eye_array, vstack

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, row_span, scale_rows

Values: TypeAlias = "Floats | Variable"
Operand: TypeAlias = "Values | NDArray[np.floating[Any]] | float"

_serial = itertools.count()


class Variable:
    """A column, with the operands that it came from.

    Each operand has a slope for each element, the transposed matrix of a linear map, or its place in a stack.
    """

    __array_ufunc__ = None  # so that NumPy leaves `array * variable` to this class

    def __init__(self, value: Floats, *operands: tuple[Operand, "Floats | float | Sparse | slice"]) -> None:
        self.value, self.serial = value, next(_serial)
        self.operands = [(operand, slope) for operand, slope in operands if isinstance(operand, Variable)]

    def __add__(self, other: Operand) -> "Variable":
        return Variable(self.value + plain(other), (self, 1.0), (other, 1.0))

    def __sub__(self, other: Operand) -> "Variable":
        return Variable(self.value - plain(other), (self, 1.0), (other, -1.0))

    def __rsub__(self, other: Operand) -> "Variable":
        return Variable(plain(other) - self.value, (self, -1.0))

    def __mul__(self, other: Operand) -> "Variable":
        return Variable(self.value * plain(other), (self, plain(other)), (other, self.value))

    def __truediv__(self, other: Operand) -> "Variable":
        ratio = self.value / plain(other)
        return Variable(ratio, (self, 1 / plain(other)), (other, -ratio / plain(other)))

    def __rtruediv__(self, other: Operand) -> "Variable":
        ratio = plain(other) / self.value
        return Variable(ratio, (self, -ratio / self.value))

    __radd__, __rmul__ = __add__, __mul__


def plain(values: Operand) -> Floats:
    return values.value if isinstance(values, Variable) else cast(Floats, values)


def exp(values: Values) -> Values:
    result = np.exp(plain(values))
    return Variable(result, (values, result)) if isinstance(values, Variable) else result


def log(values: Values) -> Values:
    result = np.log(plain(values))
    return Variable(result, (values, 1 / values.value)) if isinstance(values, Variable) else result


def where(chosen: Flags, values: Values, otherwise: "Values | float") -> Values:
    """Both must be finite throughout."""
    return values * (chosen * 1.0) + otherwise * (~chosen * 1.0)


def combine(matrix: Sparse, values: Values) -> Values:
    result: Floats = matrix @ plain(values)
    return Variable(result, (values, matrix.T.tocsr())) if isinstance(values, Variable) else result


def add_up(values: Values, group: Ints, chosen: Flags, groups: int) -> Values:
    """The sum of the chosen rows in each group."""
    members = _selection(group[chosen], np.concatenate([[0], np.cumsum(chosen)]), groups)
    result: Floats = members.T @ plain(values)
    return Variable(result, (values, members)) if isinstance(values, Variable) else result


def _selection(columns: Ints, starts: Ints, width: int) -> Sparse:
    return csr_array((np.ones(len(columns)), columns, starts), shape=(len(starts) - 1, width))


def take(values: Values, rows: Ints) -> Values:
    if isinstance(values, Variable):
        taken = _selection(rows, np.arange(len(rows) + 1), len(values.value))
        return Variable(values.value[rows], (values, taken.T.tocsr()))
    return values[rows]


def stack(parts: Sequence[Values]) -> Values:
    result = np.concatenate([plain(part) for part in parts])
    if not any(isinstance(part, Variable) for part in parts):
        return result
    ends = itertools.accumulate((len(plain(part)) for part in parts), initial=0)
    return Variable(result, *zip(parts, itertools.starmap(slice, itertools.pairwise(ends)), strict=True))


def jacobian(output: Values, inputs: Sequence[Variable]) -> Sparse:
    """The inputs' elements × the output's: the derivatives by each input, with the others held constant."""
    size = len(plain(output))
    found: dict[int, Sparse] = {}
    if isinstance(output, Variable):
        found[output.serial] = eye_array(size, format="csr")
        for step in _steps(output, {one.serial for one in inputs}):
            _pass_back(step, found.pop(step.serial), found)
    blocks = [
        found[one.serial] if one.serial in found else csr_array((len(one.value), size)) for one in inputs
    ]
    return vstack(blocks, format="csr")


def _steps(output: Variable, held: set[int]) -> list[Variable]:
    """The steps between the inputs and the output, the latest first."""
    steps: dict[int, Variable] = {}
    waiting = [output]
    while waiting:
        step = waiting.pop()
        if step.serial not in steps and step.serial not in held:
            steps[step.serial] = step
            waiting += [operand for operand, _ in step.operands]
    return [steps[serial] for serial in sorted(steps, reverse=True)]


def _pass_back(step: Variable, adjoint: Sparse, found: dict[int, Sparse]) -> None:
    for operand, slope in step.operands:
        if isinstance(slope, csr_array):
            passed = slope @ adjoint
        elif isinstance(slope, slice):
            passed = row_span(adjoint, slope)
        elif isinstance(slope, float) and slope == 1:
            passed = adjoint
        else:
            passed = scale_rows(adjoint, np.broadcast_to(slope, step.value.shape)[:, 0])
        found[operand.serial] = found[operand.serial] + passed if operand.serial in found else passed
