"""Cover a cell of a large table by the corners of a hypercube (Giessing and Repsilber 2002).

In two ways, the cells (a, x), (a, y), (b, x) and (b, y) can move by +1, -1, -1 and +1. Where b is the
margin, they move by +1, -1, +1 and -1. The layout is guessed from the codes, so a shift is tried on the sums.
"""

import math
from collections import defaultdict
from itertools import product

import numpy as np

from surveymill.publication.disclosure.audit import Demand, Floats, Places, Shift, SumEquations

_LARGEST_GRID = 20_000_000
_CORNERS = 4000  # tried at a time
_UNPUBLISHED, _EMPTY = -1, -2


class Hypercubes:
    """The cells that sums connect, as a grid. Along each axis, the margin comes first."""

    def __init__(self, equations: SumEquations, places: Places) -> None:
        self.equations = equations
        codes = [
            {**dict(cell.codes), **({"": cell.term} if cell.term else {})}
            for cell in map(equations.cells.__getitem__, places.tolist())
        ]
        axes: dict[str, dict[str | None, int]] = defaultdict(lambda: {None: 0})
        for own in codes:
            for column, code in own.items():
                axes[column].setdefault(code, len(axes[column]))
        shape = [len(axis) for axis in axes.values()]
        self.at = {
            place: tuple(axis[own.get(column)] for column, axis in axes.items())
            for place, own in zip(places.tolist(), codes, strict=True)
        }
        self.fits = 1 < len(shape) <= 5 and math.prod(shape) <= _LARGEST_GRID
        if not self.fits:
            return
        # Several estimates may have a cell at one point, as a total and a mean do. They move together.
        self.cells_at: dict[tuple[int, ...], list[int]] = defaultdict(list)
        for place, point in self.at.items():
            self.cells_at[point].append(place)
        self.grid = np.full(shape, _UNPUBLISHED)
        for inner in {tuple(map(bool, point)) for point in self.cells_at}:
            self.grid[tuple(slice(1, None) if is_inner else 0 for is_inner in inner)] = _EMPTY
        for point, (first, *_) in self.cells_at.items():
            self.grid[point] = first
        self.width = max(round(_CORNERS ** (1 / len(shape))), 3)

    def cheapest(
        self, target: int, demand: Demand, costs: Floats, sizes: Floats
    ) -> tuple[float, Shift] | None:
        point = self.at[target]
        fixed, not_down = (np.fromiter(cells, int, len(cells)) for cells in (demand.fixed, demand.not_down))

        def cost_of(cells: Places, rises: np.ndarray) -> Floats:
            known = np.maximum(cells, 0)
            allowed = (
                demand.movable[known]
                & (sizes[known] >= np.where(rises, demand.fall, demand.rise))
                & (cells >= 0)
            )
            for cell in fixed:
                allowed &= cells != cell
            for cell in not_down:
                allowed &= rises | (cells != cell)
            return np.where(allowed, costs[known], np.where(cells == _UNPUBLISHED, 0, np.inf))

        chosen, signs = [], np.ones((), dtype=int)
        for axis, own in enumerate(point):
            line = np.moveaxis(self.grid, axis, -1)[point[:axis] + point[axis + 1 :]]
            rises = np.arange(len(line)) * own == 0
            along = cost_of(line, rises)
            along[own] = -1
            best = np.argsort(along, kind="stable")[: min(self.width, np.isfinite(along).sum())]
            if own and 0 not in best and np.isfinite(along[0]):
                best = np.append(best, 0)
            chosen.append(best)
            signs = np.multiply.outer(signs, np.where(rises[best] | (best == own), 1, -1))
        total = cost_of(self.grid[np.ix_(*chosen)], signs > 0)
        total[(0,) * len(point)] = 0
        for axis in range(len(point)):
            before = (slice(None),) * axis
            total = total[(*before, slice(1))] + total[(*before, slice(1, None))]
        if not total.size or np.isinf(cost := total.min()):
            return None
        corner = np.unravel_index(total.argmin(), total.shape)
        shift: Shift = {}
        for vertex in product(*((0, int(far) + 1) for far in corner)):
            at = tuple(int(own[place]) for own, place in zip(chosen, vertex, strict=True))
            shift |= dict.fromkeys(self.cells_at.get(at, ()), int(signs[vertex]))
        is_allowed = all(
            demand.allows(cell, move, sizes[cell]) for cell, move in shift.items() if cell != target
        )
        return (float(cost), shift) if is_allowed and self.equations.hold_under(shift) else None
