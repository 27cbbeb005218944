"""Look for a shift among the cells that are withheld already, which spares a linear programme."""

import heapq
import itertools
from collections import defaultdict

from surveymill.publication.disclosure.audit import Demand, Floats, Shift, SumEquations

_STEPS = 40
_MOST_OF_A_SUM = 30  # cells that are tried, so that a step takes no longer in a larger table


class Shortcut:
    def __init__(self, equations: SumEquations, sizes: Floats) -> None:
        self.sums_of, self.sizes = equations.sums_of, sizes.tolist()
        self.withheld_in: dict[int, list[int]] = defaultdict(list)

    def add(self, cell: int) -> None:
        for row in self.sums_of[cell]:
            self.withheld_in[row].append(cell)

    def shift(self, target: int, demand: Demand) -> Shift | None:
        """Add 1 to the target, then mend one broken sum at a time by moving a withheld cell by 1."""
        order = itertools.count(step=-1)
        trials: list[tuple[int, int, Shift, dict[int, int]]] = [(0, 0, {target: 1}, self.sums_of[target])]
        for _ in range(_STEPS):
            if not trials:
                break
            moved, broken = heapq.heappop(trials)[2:]
            row = min(broken, key=lambda row: len(self.withheld_in[row]))
            for cell in self.withheld_in[row][:_MOST_OF_A_SUM]:
                step = -1 if broken[row] * self.sums_of[cell][row] > 0 else 1
                if cell in moved or not demand.allows(cell, step, self.sizes[cell]):
                    continue
                left = self._after(broken, cell, step)
                if not left:
                    return moved | {cell: step}
                heapq.heappush(trials, (len(left) - len(moved), next(order), moved | {cell: step}, left))
        return None

    def _after(self, broken: dict[int, int], cell: int, step: int) -> dict[int, int]:
        left = broken.copy()
        for row, sign in self.sums_of[cell].items():
            if miss := left.pop(row, 0) + step * sign:
                left[row] = miss
        return left
