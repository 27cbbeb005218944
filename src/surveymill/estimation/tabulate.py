"""Reduce a weighted wave to the sums that its estimates need. Those with the same domains share a pass."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.arrays import Ints, Sparse, sparse_alike
from surveymill.database import MOST_ROWS_IN_ORDER, query
from surveymill.estimation.breakdown import Breakdown
from surveymill.estimation.figures import Figures, Sums
from surveymill.estimation.plan import Plan
from surveymill.estimation.wave import Wave
from surveymill.spec.estimate import Estimate
from surveymill.spec.variance import REPLICATE_METHODS
from surveymill.statistics.base import Keys, Smooth
from surveymill.statistics.basic import srs_variance
from surveymill.weighting.steps import Weighting

MOST_ROWS_IN_ONE_PASS = 2_000_000

# The sums of each measure, and the units × keys counts of each counter.
_Matrices = tuple[list[Sums], list[Sparse]]


def tabulate(wave: Wave, estimates: Sequence[Estimate]) -> dict[str, Figures]:
    groups = defaultdict(list)
    for estimate in estimates:
        plan, replicated = (
            wave.plans[estimate.name],
            wave.spec.variance_of(estimate).method in REPLICATE_METHODS,
        )
        groups[
            tuple(plan.by), plan.where, plan.recipe.category, plan.recipe.whole_population, replicated
        ].append(plan)
    figures: dict[str, Figures] = {}
    for (*_, replicated), plans in groups.items():
        tabulation = _Tabulation(wave, Breakdown(wave, plans), plans, replicated)
        figures |= {plan.estimate.name: tabulation.figures(plan) for plan in plans}
    return figures


class _Tabulation:
    def __init__(self, wave: Wave, breakdown: Breakdown, plans: list[Plan], replicated: bool) -> None:
        self.wave, self.breakdown, self.weighting = wave, breakdown, wave.weights.weighting
        self.measures = list(
            dict.fromkeys(
                breakdown.only_complete(plan, measure)
                for plan in plans
                for measure in plan.recipe.measures + plan.recipe.srs_measures
            )
        )
        self.counters = list(dict.fromkeys(breakdown.only_complete(plan, "1") for plan in plans))
        self._presence: dict[str, tuple[Sparse, Ints]] = {}
        counts = [f"count({counter})::int" for counter in self.counters]
        if self.weighting and (replicated or breakdown.eligible.sum() <= MOST_ROWS_IN_ONE_PASS):
            sums, rows = self._in_one_pass(self.weighting, counts, replicated)
        else:
            sums, rows = self._by_unit_then_cell(counts)
        self.sums, self.rows = (
            dict(zip(self.measures, sums, strict=True)),
            dict(zip(self.counters, rows, strict=True)),
        )

    def figures(self, plan: Plan) -> Figures:
        breakdown, recipe = self.breakdown, plan.recipe

        def sums_of(measures: list[str]) -> list[Sums]:
            return [self.sums[breakdown.only_complete(plan, measure)] for measure in measures]

        def totals_of(measures: list[str]) -> NDArray[Any]:
            return np.array([sums.by_unit.sum(axis=0) for sums in sums_of(measures)])

        used = breakdown.used[plan.complete]
        keys = Keys(breakdown.domain, len(breakdown.domains), used, breakdown.category)
        statistic = recipe.build(keys, totals_of(recipe.measures))
        n = (breakdown.to_domain @ used).astype(np.int64)
        srs = None
        if recipe.srs_measures and isinstance(statistic, Smooth):
            moments = totals_of(recipe.srs_measures) @ breakdown.to_domain.T
            srs = srs_variance(statistic, moments, n, plan.estimate.deff == "replace")
        rows, df = self._rows_and_df(breakdown.only_complete(plan, "1"))
        sums, notes = sums_of(recipe.measures), breakdown.notes(plan)
        return Figures(
            self.wave.name,
            self.wave.design,
            self.weighting,
            statistic,
            sums,
            breakdown.domains,
            rows,
            n,
            df,
            notes,
            srs,
        )

    def _rows_and_df(self, counter: str) -> tuple[Sparse, Ints]:
        if counter not in self._presence:
            rows = self.rows[counter] @ self.breakdown.to_domain.T
            self._presence[counter] = rows, self.wave.design.degrees_of_freedom(rows)
        return self._presence[counter]

    def _in_one_pass(self, weighting: Weighting, counts: list[str], replicated: bool) -> _Matrices:
        """Sum by unit and cell together. Replicates need that, and on a small wave it saves a query."""
        found, values = self._sum("_unit, _cell", self._weighted("_d") + counts)
        unit, cell, key, pairs = found["_unit"], found["_cell"], found["_key"], weighting.unit_weights
        sums, counted = values[: len(self.measures)], values[len(self.measures) :]
        by_pair: Sequence[Sparse | None] = [None] * len(sums)
        if replicated:
            known = np.ravel_multi_index(pairs.tocoo().coords, pairs.shape)
            pair = np.searchsorted(known, np.ravel_multi_index((unit, cell), pairs.shape))
            by_pair = self._matrices(pair, pairs.nnz, key, sums)
        by_cell, factor = self._matrices(cell, pairs.shape[1], key, sums), weighting.factor[cell]
        for measure in sums:
            measure *= factor
        by_unit = self._matrices(unit, pairs.shape[0], key, sums + counted)
        return list(map(Sums, by_unit, by_cell, by_pair)), by_unit[len(sums) :]

    def _by_unit_then_cell(self, counts: list[str]) -> _Matrices:
        """Each of these is bounded by the design and the table, however many rows there are."""
        by_unit = self._by("_unit", self.wave.design.units, self._weighted("_w") + counts)
        by_cell: Sequence[Sparse | None] = [None] * len(self.measures)
        if self.weighting:
            by_cell = self._by("_cell", len(self.weighting.factor), self._weighted("_d"))
        return list(map(Sums, by_unit, by_cell)), by_unit[len(self.measures) :]

    def _by(self, grain: str, height: int, aggregates: list[str]) -> list[Sparse]:
        found, values = self._sum(grain, aggregates)
        return self._matrices(found[grain], height, found["_key"], values)

    def _weighted(self, weight: str) -> list[str]:
        return [f"coalesce(sum({weight} * ({measure})), 0)" for measure in self.measures]

    def _sum(self, grain: str, aggregates: list[str]) -> tuple[dict[str, NDArray[Any]], list[NDArray[Any]]]:
        breakdown = self.breakdown
        columns = ", ".join(breakdown.keys | breakdown.centres)
        select = query(
            "aggregates/totals",
            weighted=self.wave.weights.rows,
            table_keys=f"(select _key, {columns} from {breakdown.table})",
            matching=breakdown.join,
            scope=f"{breakdown.scope} and _d > 0",
            grain=grain,
            sums=", ".join(f"{aggregate} as sum_{place}" for place, aggregate in enumerate(aggregates)),
        )
        in_order = f" order by {grain}, _key" if breakdown.eligible.sum() <= MOST_ROWS_IN_ORDER else ""
        found = self.wave.db.arrays(select + in_order)
        return found, [found.pop(f"sum_{place}") for place in range(len(aggregates))]

    def _matrices(self, rows: Ints, height: int, keys: Ints, values: list[NDArray[Any]]) -> list[Sparse]:
        return sparse_alike(values, rows, keys, (height, len(self.breakdown.domain)))
