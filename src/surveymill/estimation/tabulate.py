"""Reduce a weighted wave to the sums that its estimates need. Those with the same domains share a pass."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from surveymill.arrays import Ints, Sparse, sparse, summing
from surveymill.database import query
from surveymill.errors import counted
from surveymill.estimation.figures import Figures, Sums
from surveymill.estimation.plan import Plan
from surveymill.estimation.wave import Wave
from surveymill.reading import Column
from surveymill.results import Domain
from surveymill.spec.estimate import Estimate
from surveymill.spec.variance import REPLICATE_METHODS
from surveymill.statistics.base import Keys, Smooth
from surveymill.statistics.basic import srs_variance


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
        tabulation = _Tabulation(wave, _Breakdown(wave, plans), plans, replicated)
        figures |= {plan.estimate.name: tabulation.figures(plan) for plan in plans}
    return figures


class _Breakdown:
    """The keys of a group of estimates: their domains, split by category where the statistic has them."""

    def __init__(self, wave: Wave, plans: list[Plan]) -> None:
        self.db, self.plan = wave.db, plans[0]
        category, cells = self.plan.recipe.category, wave.cells
        self.keys = {f"_by{place}": column.key() for place, column in enumerate(self.plan.by)}
        self.keys |= {"_where": self.plan.where}
        self.texts = {f"_text{place}": column.code() for place, column in enumerate(self.plan.by)}
        stored = list(self.plan.by)
        if isinstance(category, Column):
            stored.append(category)
        if category:
            self.keys["_category"] = category.key() if isinstance(category, Column) else category
        everyone = self.plan.recipe.whole_population
        self.scope = cells.responds if everyone else f"{cells.responds} and ({self.plan.where}) is not false"

        conditions = list(dict.fromkeys(plan.complete for plan in plans))
        columns = [f"{value} as {name}" for name, value in self.keys.items()]
        columns += [f"any_value({c.stored}) as {c.stored}" for c in dict.fromkeys(stored)]
        order = [f"try_cast({code} as double), {code}" for code in self.texts.values()] or ["_inside"]
        select = query(
            "aggregates/keys",
            wave=wave.table.relation,
            scope=self.scope,
            weighs=cells.weighs,
            group_columns=", ".join(columns),
            counts=", ".join(
                f"count(*) filter ({cells.weighs} and {c}) as _n{i}" for i, c in enumerate(conditions)
            ),
            by_known=" and ".join(f"_by{place} is not null" for place in range(len(self.plan.by))) or "true",
            domain_order=", ".join(order),
            key_order=", ".join([*order, *self.keys]),
        )
        self.table = self.db.table("keys", select)
        shown = (
            f"coalesce({category.code()}, '')" if isinstance(category, Column) else "coalesce(_category, 0)"
        )
        listed = ", ".join(
            [*(f"_n{place}" for place in range(len(conditions))), f"{shown if category else 0} as category"]
        )
        found = self.db.arrays(query("aggregates/key_arrays", table_keys=self.table, columns=listed))
        self.domain: Ints = found["_domain"]
        self.eligible, self.undecided, self.category = (
            found["_eligible"],
            found["undecided"],
            found["category"],
        )
        self.used: dict[str, Ints] = {c: found[f"_n{place}"] for place, c in enumerate(conditions)}

    @cached_property
    def domains(self) -> list[Domain]:
        """With no row to show any domain, there is one empty figure that can say so."""
        if not self.texts:
            return [()]
        codes = ", ".join(f"{code} as {name}" for name, code in self.texts.items())
        found = self.db.rows(query("aggregates/domains", table_keys=self.table, codes=codes))
        return [tuple(zip(self.plan.estimate.by, codes, strict=True)) for _, *codes in found] or [()]

    @cached_property
    def to_domain(self) -> Sparse:
        return summing(self.domain, len(self.domains))

    @property
    def join(self) -> str:
        varying = {name: value for name, value in self.keys.items() if value != "true"}
        return (
            " and ".join(f"({value}) is not distinct from {name}" for name, value in varying.items())
            or "true"
        )

    def only_complete(self, plan: Plan, value: str) -> str:
        """Leave out incomplete rows. Where there are none, estimates then share their common sums."""
        has_gaps = (self.used[plan.complete] != self.eligible).any()
        return f"case when {plan.complete} then {value} end" if has_gaps else value

    def notes(self, plan: Plan) -> list[str]:
        general = []
        if undecided := int(self.eligible[self.undecided].sum()):
            general.append(
                f"left out {counted(undecided, 'row')} that where cannot decide, for missing values"
            )
        unplaced = (
            0
            if plan.recipe.whole_population
            else int(self.eligible[(self.domain < 0) & ~self.undecided].sum())
        )
        if unplaced:
            general.append(
                f"{counted(unplaced, 'row')} with missing {' or '.join(plan.estimate.by)} in no domain"
            )
        needed = " or ".join(plan.needed)
        missing = (self.to_domain @ (self.eligible - self.used[plan.complete])).astype(int).tolist()
        worded = {
            m: [f"left out {counted(m, 'row')} with missing {needed}"] if m else [] for m in set(missing)
        }
        return ["; ".join(worded[count] + general) for count in missing]


class _Tabulation:
    def __init__(self, wave: Wave, breakdown: _Breakdown, plans: list[Plan], replicated: bool) -> None:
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
        if self.weighting and replicated:
            sums, rows = self._by_pair(self.weighting.unit_weights, self.weighting.factor, counts)
        else:
            sums, rows = self._by_unit_and_cell(counts)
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

    def _by_unit_and_cell(self, counts: list[str]) -> tuple[list[Sums], list[Sparse]]:
        found, values = self._sum("_unit", self._weighted("_w") + counts)
        by_unit = self._matrices(found["_unit"], self.wave.design.units, found["_key"], values)
        by_cell: Sequence[Sparse | None] = [None] * len(self.measures)
        if self.weighting:
            found, values = self._sum("_cell", self._weighted("_d"))
            by_cell = self._matrices(found["_cell"], len(self.weighting.factor), found["_key"], values)
        return [Sums(*both) for both in zip(by_unit, by_cell, strict=False)], by_unit[len(self.measures) :]

    def _by_pair(
        self, pairs: Sparse, factor: NDArray[Any], counts: list[str]
    ) -> tuple[list[Sums], list[Sparse]]:
        found, values = self._sum("_unit, _cell", self._weighted("_d") + counts)
        (units, cells), unit_of_pair = pairs.shape, pairs.tocoo().row
        pair = np.searchsorted(
            unit_of_pair.astype(np.int64) * cells + pairs.indices,
            found["_unit"].astype(np.int64) * cells + found["_cell"],
        )
        by_pair = self._matrices(pair, pairs.nnz, found["_key"], values)
        weighted, to_cell = summing(unit_of_pair, units, factor[pairs.indices]), summing(pairs.indices, cells)
        sums = [Sums(weighted @ one, to_cell @ one, one) for one in by_pair[: len(self.measures)]]
        return sums, [summing(unit_of_pair, units) @ one for one in by_pair[len(self.measures) :]]

    def _weighted(self, weight: str) -> list[str]:
        return [f"coalesce(sum({weight} * ({measure})), 0)" for measure in self.measures]

    def _sum(self, grain: str, aggregates: list[str]) -> tuple[dict[str, NDArray[Any]], list[NDArray[Any]]]:
        breakdown = self.breakdown
        select = query(
            "aggregates/totals",
            weighted=self.wave.weights.rows,
            table_keys=f"(select _key, {', '.join(breakdown.keys)} from {breakdown.table})",
            join=breakdown.join,
            scope=f"{breakdown.scope} and _d > 0",
            grain=grain,
            sums=", ".join(f"{aggregate} as sum_{place}" for place, aggregate in enumerate(aggregates)),
        )
        found = self.wave.db.arrays(select)
        return found, [found.pop(f"sum_{place}") for place in range(len(aggregates))]

    def _matrices(self, rows: Ints, height: int, keys: Ints, values: list[NDArray[Any]]) -> list[Sparse]:
        """Matrices with entries in the same places, which are sorted once and shared."""
        order = sparse(np.arange(len(rows), dtype=np.int32), rows, keys, (height, len(self.breakdown.domain)))
        places = order.indices, order.indptr
        return [
            csr_array((values.pop(0)[order.data], *places), shape=order.shape) for _ in range(len(values))
        ]
