"""A quick search for cover among the cells already withheld, which spares most targets a linear programme."""

import heapq
import itertools
from collections import defaultdict

import numpy as np

from surveymill.publication.disclosure.audit import Floats, Mask, Places, SumEquations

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
