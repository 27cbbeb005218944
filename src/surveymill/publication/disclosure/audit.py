"""The sums of a release as linear equations, and what they let a reader work out."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import lsqr

from surveymill.publication.disclosure.review import Sum

Mask = NDArray[np.bool_]
Floats = NDArray[np.float64]
Places = NDArray[np.intp]

_ZERO = 1e-7
SMALL_TABLE = 400  # cells; a larger table is searched near the target first
_NEIGHBOURS = 8  # of the cheapest cells of each sum, at each step of that search


class Demand(NamedTuple):
    """A shift is wanted that lets the target rise by `rise` and fall by `fall`, with no cell negative."""

    movable: Mask
    rise: float
    fall: float
    fixed: Collection[int] = ()  # cells that may not move, besides
    not_down: Collection[int] = ()
    exact_only: bool = False

    def allows(self, cell: int, move: float, size: float) -> bool:
        has_room = (
            size >= move * self.fall if move > 0 else size >= -move * self.rise and cell not in self.not_down
        )
        return has_room and cell not in self.fixed and bool(self.movable[cell])

    def room(self, cells: Places, sizes: Floats) -> tuple[Floats, Floats]:
        """How far each of some cells may move up, and how far down, for 1 on the target."""
        up, down = (
            sizes[cells] / amount if amount else np.full(len(cells), np.inf)
            for amount in (self.fall, self.rise)
        )
        down[np.isin(cells, list(self.not_down))] = 0
        return up, down


Shift = dict[int, float]  # how far each cell moves, for 1 on the target


class SumEquations:
    """A x = 0, with a row for each sum and a column for each cell.

    A shift is a change to the cells that keeps every sum true. A reader cannot work a cell out exactly when
    some shift moves it and moves no published cell.
    """

    def __init__(self, sums: Sequence[Sum]) -> None:
        self.cells = list(dict.fromkeys(cell for one in sums for cell in (*one.left, *one.right)))
        self.place = {cell: place for place, cell in enumerate(self.cells)}
        entries = [
            (sign, row, self.place[cell])
            for row, one in enumerate(sums)
            for sign, side in ((1, one.left), (-1, one.right))
            for cell in side
        ]
        signs, rows, columns = np.array(entries, dtype=np.intp).reshape(-1, 3).T
        self.by_sum = sparse.csr_array((signs.astype(float), (rows, columns)), (len(sums), len(self.cells)))
        self.by_cell = self.by_sum.tocsc()
        self.exact = np.array([one.exact for one in sums], dtype=bool)
        self.is_margin = np.zeros(len(self.cells), dtype=bool)
        for one in sums:
            fewer, more = sorted((one.left, one.right), key=len)
            self.is_margin[self.place[fewer[0]]] |= len(fewer) == 1 < len(more)
        graph = sparse.block_array([[None, self.by_cell.T], [self.by_sum, None]])
        self.table = connected_components(graph, directed=False)[1][: len(self.cells)]

    @cached_property
    def sums_of(self) -> list[dict[int, int]]:
        """Each cell's sign in each of its sums."""
        rows, signs = self.by_cell.indices.tolist(), self.by_cell.data.astype(int).tolist()
        return [
            dict(zip(rows[start:end], signs[start:end], strict=True))
            for start, end in pairwise(self.by_cell.indptr.tolist())
        ]

    def hold_under(self, shift: Shift) -> bool:
        misses: dict[int, float] = defaultdict(float)
        for cell, move in shift.items():
            for row, sign in self.sums_of[cell].items():
                misses[row] += sign * move
        return not any(misses.values())

    def undetermined(self, unknown: Mask, exact_only: bool = False) -> Mask:
        """The unknown cells that the sums do not give away.

        A random vector, projected on the shifts of the unknown cells, is zero just at those they do.
        """
        matrix = self.by_sum[self.exact] if exact_only else self.by_sum
        matrix = matrix[:, np.flatnonzero(unknown)]
        moves = np.zeros(len(self.cells), dtype=bool)
        for shift in np.random.default_rng(0).standard_normal((3, matrix.shape[1])):
            if matrix.nnz:
                shift -= lsqr(matrix, matrix @ shift, atol=1e-15, btol=1e-15, conlim=0, iter_lim=100_000)[0]
                if np.abs(matrix @ shift).max() > _ZERO / 100:
                    raise ArithmeticError("The audit of withheld cells did not converge.")
            moves[unknown] |= np.abs(shift) > 100 * _ZERO
        return moves

    def cheapest_shift(self, target: int, demand: Demand, costs: Floats, sizes: Floats) -> Shift | None:
        """The linear programme of the sequential heuristic of Kelly, Golden and Assad (1992)."""
        movable = demand.movable.copy()
        movable[list(demand.fixed)], movable[target] = False, True
        if self._is_pinned(target, movable, demand, sizes):
            return None
        for near in self._searches(target, movable, costs):
            columns = self.by_cell[:, near]
            rows = np.unique(columns.indices)
            columns = columns[rows[self.exact[rows]] if demand.exact_only else rows]
            is_target = near == target
            up, down = demand.room(near, sizes)
            down[is_target], up[is_target] = 0, 1
            room = np.concatenate([up, down])
            room[room < 0.01] = 0
            result = milp(
                # A small cell is withheld whole, however little of the shift it takes.
                np.tile(costs[near], 2) / np.clip(room, 0.01, 1),
                constraints=LinearConstraint(sparse.hstack([columns, -columns], format="csc"), 0, 0),
                bounds=Bounds(np.concatenate([is_target, np.zeros(len(near))]), room),
            )
            if result.x is not None:
                moves = np.subtract(*np.split(result.x, 2))
                return dict(
                    zip(
                        near[np.abs(moves) > _ZERO].tolist(),
                        moves[np.abs(moves) > _ZERO].tolist(),
                        strict=True,
                    )
                )
        return None

    def _is_pinned(self, target: int, movable: Mask, demand: Demand, sizes: Floats) -> bool:
        """Whether one sum alone lacks the room, which a large programme takes long to prove."""
        starts, signs = self.by_sum.indptr, self.sums_of[target]
        for row in sorted(signs, key=lambda row: starts[row + 1] - starts[row]):
            if self.exact[row] or not demand.exact_only:
                entries, sign = slice(starts[row], starts[row + 1]), signs[row]
                cells, is_beside = self.by_sum.indices[entries], self.by_sum.data[entries] == sign
                up, down = demand.room(cells.astype(np.intp), sizes)
                room = np.where(is_beside, down, up)[movable[cells] & (cells != target)]
                if np.maximum(room, 0).sum() < 1 - 100 * _ZERO:
                    return True
        return False

    def reach(self, target: int, unknown: Places, sizes: Floats) -> tuple[float, float]:
        """How far a cell could fall and rise, for all that a reader knows, if no cell is negative."""
        columns = self.by_cell[:, unknown]
        sums, ends = LinearConstraint(columns[np.unique(columns.indices)], 0, 0), []
        for sign in (1.0, -1.0):
            result = milp(
                sign * (unknown == target), constraints=sums, bounds=Bounds(-sizes[unknown], np.inf)
            )
            ends.append(np.inf if result.fun is None else -result.fun)
        return ends[0], ends[1]

    def _searches(self, target: int, movable: Mask, costs: Floats) -> Iterator[Places]:
        """Ever larger sets of cells to look for a shift in, ending with the target's whole table."""
        whole = np.flatnonzero(movable & (self.table == self.table[target]))
        sums = self.by_cell[:, [target]].indices
        for _ in range(3 if len(whole) > SMALL_TABLE else 0):
            seeds = [self._cheapest_of(row, movable, costs) for row in sums.tolist()]
            sums = np.unique(self.by_cell[:, np.concatenate(seeds)].indices)
            cells, appearances = np.unique(self.by_sum[sums].indices, return_counts=True)
            enclosed = appearances == self.by_cell.indptr[cells + 1] - self.by_cell.indptr[cells]
            yield np.union1d(cells[enclosed & movable[cells]], [target])
        yield whole

    def _cheapest_of(self, row: int, movable: Mask, costs: Floats) -> Places:
        cells = self.by_sum.indices[self.by_sum.indptr[row] : self.by_sum.indptr[row + 1]]
        cells = cells[movable[cells]]
        cheapest = cells[np.argsort(costs[cells], kind="stable")[:_NEIGHBOURS]]
        return np.append(cheapest, cells[self.is_margin[cells]][:_NEIGHBOURS]).astype(np.intp)
