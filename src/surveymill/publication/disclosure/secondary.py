"""Secondary suppression: withhold further cells until no withheld one can be worked out from the sums."""

import heapq
import itertools
from collections import defaultdict, deque
from collections.abc import Collection, Iterable

import numpy as np

from surveymill.publication.disclosure.audit import Floats, Mask, Places, SumEquations
from surveymill.publication.disclosure.review import Cell, History, Review, base_of

# What it costs to withhold a cell. Its rank by size adds up to 1, so that smaller cells go first.
_ALREADY_WITHHELD = 0.001
_NOT_SHOWN = 0.01
_INNER = 1.0
_ZERO_VALUED = 4.0  # a reader may well guess that it is zero
_MARGIN = 5.0
_BASE = 8.0  # it takes every figure of its domain with it


class Suppression:
    """The withheld cells, which grow as each target is protected. `shown` is what would be revealed."""

    def __init__(self, review: Review, hidden: Iterable[Cell], shown: Collection[Cell], history: History):
        self.review = review
        self.equations = SumEquations(review.sums)
        self.hidden = set(hidden)
        self.waiting: deque[Cell] = deque()
        self.over_base = defaultdict(list)
        for cell in shown:
            self.over_base[base_of(cell)].append(cell)

        cells = self.equations.cells
        # To nine digits, so that the last bits of a parallel sum cannot change which cells are chosen.
        self.sizes = np.array([float(f"{review.sizes.get(cell, np.inf):.8e}") for cell in cells])
        self.is_base = np.array([cell.base for cell in cells], dtype=bool)
        self.occupied = self.is_base | self._among(review.sizes)
        self.news = ~self._among(history.known | set(map(base_of, history.known)))
        self.costs = self._costs(self._among({*shown, *self.over_base}) & ~self._among(history.withheld))
        self.shortcut = Shortcut(self.equations)
        for place in np.flatnonzero(self._among(self.hidden)).tolist():
            self.shortcut.add(place)
        self.insiders: dict[int, str] = {}
        self.cells_of = defaultdict(list)
        for place, cell in enumerate(cells):
            if cell in review.primary and (insider := review.primary[cell].insider) is not None:
                self.insiders[place] = insider
                self.cells_of[insider].append(place)

    def _among(self, cells: Collection[Cell]) -> Mask:
        return np.array([cell in cells for cell in self.equations.cells], dtype=bool)

    def _costs(self, wanted: Mask) -> Floats:
        kinds = [self._among(self.hidden), ~wanted, self.is_base, self.equations.is_margin, self.sizes == 0]
        costs = np.select(kinds, [_ALREADY_WITHHELD, _NOT_SHOWN, _BASE, _MARGIN, _ZERO_VALUED], _INNER)
        rank = np.argsort(np.argsort(self.sizes, kind="stable")) / len(self.sizes)
        return np.asarray(costs * (1 + rank), dtype=float)

    def protect(self, targets: Iterable[Cell]) -> set[Cell]:
        """Protect each target, and return every cell that is then withheld."""
        cover = self._among(self.hidden) & self.news & self.occupied
        cover[list(self.insiders)] = False
        covered = self.equations.undetermined(cover)
        # The largest first, since their cover often serves smaller cells too.
        self.waiting.extend(sorted(targets, key=lambda cell: (-float(f"{self._margin(cell):.8e}"), cell)))
        while self.waiting:
            cell = self.waiting.popleft()
            place = self.equations.place.get(cell)
            if place is not None and (self._margin(cell) or not covered[place]):
                self._protect(place)
        return self.hidden

    def _margin(self, cell: Cell) -> float:
        return self.review.primary[cell].margin if cell in self.review.primary else 0.0

    def _protect(self, target: int) -> None:
        """A company knows its own cells, so each one in the target's cover calls for a cover without it."""
        suspects = self._insiders_in(self._cover(target, None)) - {self.insiders.get(target)}
        while suspects:
            company = min(suspects)
            suspects.remove(company)
            if (moved := self._cover(target, company)) is not None:
                suspects &= self._insiders_in(moved)

    def _insiders_in(self, moved: Places | None) -> set[str]:
        return set() if moved is None else {self.insiders[p] for p in moved.tolist() if p in self.insiders}

    def _cover(self, target: int, reader: str | None) -> Places | None:
        """Withhold the cells of one shift of the target, asking less of it each time that there is none."""
        movable = self.occupied.copy() if self.occupied[target] else np.ones_like(self.occupied)
        if reader is not None:
            movable[self.cells_of[reader]] = False
        margin = self._margin(self.equations.cells[target])
        rooms = [*([self.sizes / margin] if margin else []), np.full(len(self.sizes), np.inf)]
        if target in self.insiders:
            for room in rooms:  # or the sum of one company's cells could be worked out
                room[self.cells_of[self.insiders[target]]] = 0
        choices = [movable & self.news] if self.news[target] and not self.news.all() else []
        attempts = [(cells, room, False) for cells in (*choices, movable) for room in rooms]
        for cells, room, exact_only in [*attempts, (movable, np.full(len(self.sizes), np.inf), True)]:
            moved = self.shortcut.shift(target, cells, room)
            if moved is None:
                moved = self.equations.cheapest_shift(target, cells, self.costs, room, exact_only)
            if moved is not None:
                for place in moved:
                    self._hide(self.equations.cells[place])
                return moved
        return None

    def _hide(self, cell: Cell) -> None:
        if cell in self.hidden:
            return
        self.hidden.add(cell)
        if cell in self.equations.place:
            self.costs[self.equations.place[cell]] = _ALREADY_WITHHELD
            self.shortcut.add(self.equations.place[cell])
        for above in self.over_base.get(cell, []):
            if above not in self.hidden:
                self.waiting.append(above)
                self._hide(above)


_STEPS = 40


class Shortcut:
    def __init__(self, equations: SumEquations) -> None:
        self.matrix = equations.by_cell
        self.sums_of: dict[int, dict[int, int]] = {}  # a withheld cell's sign in each of its sums
        self.withheld_in: dict[int, list[int]] = defaultdict(list)

    def add(self, cell: int) -> None:
        span = slice(*self.matrix.indptr[cell : cell + 2])
        signs = self.matrix.data[span].astype(int).tolist()
        self.sums_of[cell] = dict(zip(self.matrix.indices[span].tolist(), signs, strict=True))
        for row in self.sums_of[cell]:
            self.withheld_in[row].append(cell)

    def shift(self, target: int, movable: Mask, room: Floats) -> Places | None:
        """Add 1 to the target, then mend one broken sum at a time by moving a withheld cell by 1."""
        order = itertools.count(step=-1)
        trials: list[tuple[int, int, tuple[int, ...], dict[int, int]]] = [
            (0, 0, (target,), self.sums_of[target])
        ]
        for _ in range(_STEPS):
            if not trials:
                break
            moved, broken = heapq.heappop(trials)[2:]
            row = min(broken, key=lambda row: len(self.withheld_in[row]))
            for cell in self.withheld_in[row]:
                step = -1 if broken[row] * self.sums_of[cell][row] > 0 else 1
                if cell in moved or not movable[cell] or (step < 0 and room[cell] < 1):
                    continue
                left = self._after(broken, cell, step)
                if not left:
                    return np.array([*moved, cell], dtype=np.intp)
                heapq.heappush(trials, (len(left) - len(moved), next(order), (*moved, cell), left))
        return None

    def _after(self, broken: dict[int, int], cell: int, step: int) -> dict[int, int]:
        left = broken.copy()
        for row, sign in self.sums_of[cell].items():
            if miss := left.pop(row, 0) + step * sign:
                left[row] = miss
        return left
