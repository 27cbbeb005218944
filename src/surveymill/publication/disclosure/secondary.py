"""Secondary suppression: withhold further cells until no withheld one can be worked out from the sums."""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby

import numpy as np

from surveymill.core.progress import counting
from surveymill.publication.disclosure.audit import SMALL_TABLE, Demand, Floats, Mask, Shift, SumEquations
from surveymill.publication.disclosure.hypercubes import Hypercubes
from surveymill.publication.disclosure.review import Cell, History, Review, base_of
from surveymill.publication.disclosure.shortcut import Shortcut

# What it costs to withhold a cell. Its rank by size adds up to 1, so that smaller cells go first.
_ALREADY_WITHHELD = 0.001
_NOT_SHOWN = 0.01
_WITHHELD_LAST_TIME = 0.1
_INNER = 1.0
_ZERO_VALUED = 4.0  # a reader may well guess that it is zero
_MARGIN = 5.0
_BASE = 8.0  # it takes every figure of its domain with it


_MOST_REUSED = 4  # of the shifts that are known to move a cell


class Suppression:
    """The withheld cells, which grow as each target is protected. `shown` is what would be revealed."""

    def __init__(
        self,
        review: Review,
        equations: SumEquations,
        hidden: Iterable[Cell],
        shown: Collection[Cell],
        history: History,
    ):
        self.review, self.equations, self.history = review, equations, history
        self.hidden, self.narrow = set(hidden), set[Cell]()
        self.waiting: deque[Cell] = deque()
        self.over_base = defaultdict(list)
        for cell in shown:
            self.over_base[base_of(cell)].append(cell)
        cells = self.equations.cells
        # To nine digits, so that the last bits of a parallel sum cannot change which cells are chosen.
        self.sizes = np.array([_steady(review.sizes.get(cell, np.inf)) for cell in cells])
        self.is_base = np.array([cell.base for cell in cells], dtype=bool)
        self.occupied = self.is_base | self._among(review.sizes)
        # Cells that were never public hide most, and those whose value has moved since hide a little.
        self.never_shown, self.moved = (
            self.occupied & ~self._among(one | set(map(base_of, one)))
            for one in (history.shown, history.known)
        )
        self.costs = self._costs(self._among({*shown, *self.over_base}) & ~self._among(history.withheld))
        self.shortcut = Shortcut(self.equations, self.sizes)
        for place in np.flatnonzero(self._among(self.hidden)).tolist():
            self.shortcut.add(place)
        self.insiders: dict[int, str] = {}
        self.cells_of: dict[str | None, set[int]] = defaultdict(set)
        for place, cell in enumerate(cells):
            if cell in review.primary and (insider := review.primary[cell].insider) is not None:
                self.insiders[place] = insider
                self.cells_of[insider].add(place)
        self.shifts: dict[int, list[Shift]] = defaultdict(list)  # those found so far that move each cell
        self.cubes: dict[int, Hypercubes | None] = {}
        self.last_time = np.zeros(len(cells), dtype=bool)

    def _among(self, cells: Collection[Cell]) -> Mask:
        return np.array(
            [cell in cells for cell in self.equations.cells]
            if cells
            else np.zeros(len(self.equations.cells)),
            dtype=bool,
        )

    def _costs(self, wanted: Mask) -> Floats:
        kinds = [self._among(self.hidden), ~wanted, self.is_base, self.equations.is_margin, self.sizes == 0]
        costs = np.select(kinds, [_ALREADY_WITHHELD, _NOT_SHOWN, _BASE, _MARGIN, _ZERO_VALUED], _INNER)
        rank = np.argsort(np.argsort(self.sizes, kind="stable")) / len(self.sizes)
        return np.asarray(costs * (1 + rank), dtype=float)

    def protect(self, targets: Iterable[Cell]) -> set[Cell]:
        """Protect each target, from the latest wave back, and return every cell that is then withheld."""
        # The largest first, since their cover often serves smaller cells too.
        in_turn = sorted(targets, key=lambda cell: (-self._margins(cell)[0], cell))
        in_turn.sort(key=lambda cell: cell.wave, reverse=True)
        for wave, cells in groupby(in_turn, lambda cell: cell.wave):
            self._recall_pattern(wave)
            self.waiting.extend(cells)
            with counting(f"Protecting the cells of {wave}", len(self.waiting)) as advance:
                while waited := len(self.waiting):
                    if (place := self.equations.place.get(self.waiting.popleft())) is not None:
                        self._protect(place)
                    advance(waited - len(self.waiting))
        return self.hidden

    def _recall_pattern(self, wave: str) -> None:
        """Find what was withheld in this wave's last vintage, or else in the nearest wave.

        A cell's value in one wave is a close guess at it in the next, so a cover that moves protects neither.
        """
        withheld = self.history.withheld.keys() | {cell for cell in self.hidden if cell.wave > wave}
        waves = {cell.wave for cell in withheld}
        nearest = max((one for one in waves if one <= wave), default=min(waves, default=None))
        series = {cell[1:] for cell in withheld if cell.wave == nearest}
        self.last_time = self._among({Cell(wave, *one) for one in series}) & self.occupied
        self.costs[self.last_time] = np.minimum(self.costs, _WITHHELD_LAST_TIME)[self.last_time]

    def _margins(self, cell: Cell) -> tuple[float, float]:
        primary = self.review.primary.get(cell)
        return (_steady(primary.margin), _steady(primary.margin_below)) if primary else (0.0, 0.0)

    def _protect(self, target: int) -> None:
        """A company knows its own cells, so each one in the target's cover calls for a cover without it."""
        suspects = self._insiders_in(self._cover(target, None)) - {self.insiders.get(target)}
        while suspects:
            company = min(suspects)
            suspects.remove(company)
            if shift := self._cover(target, company):
                suspects &= self._insiders_in(shift)

    def _insiders_in(self, shift: Shift) -> set[str]:
        return {self.insiders[place] for place in shift if place in self.insiders}

    def _demands(self, target: int, reader: str | None) -> Iterator[Demand]:
        """From the best cover to the least."""
        fixed = self.cells_of[reader]
        # Its own company's other cells may not make up for it, or their sum could be worked out.
        own = self.cells_of[self.insiders.get(target)]
        pools = [pool for pool in (self.never_shown, self.moved) if pool[target] and self.history.shown]
        anything = self.occupied if self.occupied[target] else np.ones_like(self.occupied)
        margins = self._margins(self.equations.cells[target])
        for pool in (*pools, anything):
            for rise, fall in dict.fromkeys([margins, (0.0, 0.0)]):
                yield Demand(pool, rise, fall, fixed, own)
        yield Demand(anything, 0, 0, fixed, exact_only=True)

    def _cover(self, target: int, reader: str | None) -> Shift:
        """Withhold the cells of a shift of the target: if it was withheld last time, of the same cells."""
        cell = self.equations.cells[target]
        margins, shift = self._margins(cell), None
        for demand in self._demands(target, reader) if self.last_time[target] else ():
            if demand.exact_only or (
                shift := self._shift(target, demand._replace(movable=demand.movable & self.last_time))
            ):
                break
        if shift and (demand.rise, demand.fall) == margins:
            return shift
        for demand in self._demands(target, reader):
            if shift := self._shift(target, demand):
                break
        if any(margins) and reader is None and not (shift and (demand.rise, demand.fall) == margins):
            self.narrow.add(cell)
        return shift or {}

    def _shift(self, target: int, demand: Demand) -> Shift | None:
        sizes = self.shortcut.sizes
        for known in reversed(self.shifts[target][-_MOST_REUSED:]):
            if all(
                demand.allows(cell, move / known[target], sizes[cell])
                for cell, move in known.items()
                if cell != target
            ):
                return known
        shift = self._search(target, demand)
        for place in shift or ():
            self._hide(self.equations.cells[place])
            if shift and not demand.exact_only:
                self.shifts[place].append(shift)
        return shift

    def _search(self, target: int, demand: Demand) -> Shift | None:
        """The quick ways first.

        A small table has no hypercubes, as a linear programme finds a better cover.
        """
        cubes = self._hypercubes(int(self.equations.table[target]))
        cost, cube = (cubes and cubes.cheapest(target, demand, self.costs, self.sizes)) or (np.inf, None)
        if cost < _INNER:
            return cube
        return (
            self.shortcut.shift(target, demand)
            or cube
            or self.equations.cheapest_shift(target, demand, self.costs, self.sizes)
        )

    def _hypercubes(self, table: int) -> Hypercubes | None:
        if table not in self.cubes:
            places = np.flatnonzero(self.equations.table == table)
            cubes = Hypercubes(self.equations, places) if len(places) > SMALL_TABLE else None
            self.cubes[table] = cubes if cubes and cubes.fits else None
        return self.cubes[table]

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


def _steady(size: float) -> float:
    return float(f"{size:.8e}")
