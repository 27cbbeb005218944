"""Reduce a weighted wave to the sums that its estimates need. Those with the same domains share a pass."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from surveymill.core.arrays import Ints, Sparse, sparse_alike
from surveymill.core.database import MOST_ROWS_IN_ORDER, query
from surveymill.core.results import TableKey
from surveymill.inputs.conditions import columns_in
from surveymill.spec import Estimate
from surveymill.survey.adjustments.weights import Weighting
from surveymill.survey.domains import Domains
from surveymill.survey.figures import Figures, Keying, SummandTotals
from surveymill.survey.gaps import lack_units
from surveymill.survey.resolved import ResolvedEstimate
from surveymill.survey.statistics.base import Keys
from surveymill.survey.treatments.replicated import Treatment
from surveymill.survey.wave import WeightedWave

MOST_ROWS_IN_ONE_PASS = 2_000_000

# The sums of each summand, and the units × keys counts of each counter.
_Matrices = tuple[list[SummandTotals], list[Sparse]]


def tabulate(wave: WeightedWave, estimates: Sequence[Estimate]) -> dict[TableKey, Figures]:
    groups = defaultdict(list)
    for estimate in estimates:
        one, replicated = wave.estimates[estimate.table], wave.spec.variance_of(estimate).facts.replicates
        groups[
            tuple(one.by), one.where, one.required.category, one.required.whole_population, replicated
        ].append(one)
    figures: dict[TableKey, Figures] = {}
    for (*_, replicated), alike in groups.items():
        tabulation = _Tabulation(wave, Domains(wave, alike), alike, replicated)
        figures |= {resolved.estimate.table: tabulation.figures(resolved) for resolved in alike}
    return figures


class _Tabulation:
    def __init__(
        self, wave: WeightedWave, domains: Domains, estimates: list[ResolvedEstimate], replicated: bool
    ) -> None:
        self.wave, self.domains, self.weighting = wave, domains, wave.weights.weighting
        self.summands = list(
            dict.fromkeys(
                domains.only_complete(resolved, summand)
                for resolved in estimates
                for summand in resolved.required.summands + resolved.required.srs_summands
            )
        )
        self.counters = list(dict.fromkeys(domains.only_complete(resolved, "1") for resolved in estimates))
        self._presence: dict[str, tuple[Sparse, Ints]] = {}
        counts = [f"count({counter})::int" for counter in self.counters]
        if self.weighting and (replicated or domains.eligible.sum() <= MOST_ROWS_IN_ONE_PASS):
            sums, rows = self._in_one_pass(self.weighting, counts, replicated)
        else:
            sums, rows = self._by_unit_then_cell(counts)
        self.sums = dict(zip(self.summands, sums, strict=True))
        for resolved in estimates:
            for summand in resolved.required.summands:
                name = domains.only_complete(resolved, summand)
                self.sums[name] = replace(self.sums[name], treatment=self._treatment_of(summand))
        self.rows = dict(zip(self.counters, rows, strict=True))

    def figures(self, resolved: ResolvedEstimate) -> Figures:
        domains, required = self.domains, resolved.required

        def sums_of(summands: list[str]) -> list[SummandTotals]:
            return [self.sums[domains.only_complete(resolved, summand)] for summand in summands]

        def totals_of(summands: list[str]) -> NDArray[Any]:
            return np.array([sums.by_unit.sum(axis=0) for sums in sums_of(summands)])

        used = domains.used[resolved.complete]
        keys = Keys(
            domains.domain,
            len(domains.labels),
            used,
            domains.category,
            domains.row_values(resolved, self.wave.table.relation),
        )
        statistic = required.build(keys, totals_of(required.summands))
        n = (domains.to_domain @ used).astype(np.int64)
        srs = None
        if required.srs_summands:
            moments = totals_of(required.srs_summands) @ domains.to_domain.T
            with np.errstate(all="ignore"):
                srs = statistic.srs_variance(moments, n, resolved.estimate.deff == "replace")
        rows, df = self._rows_and_df(domains.only_complete(resolved, "1"))
        sums, notes = sums_of(required.summands), domains.notes(resolved)
        wave, labels, incomplete = self.wave, domains.labels, None
        if required.is_total:
            absent = lack_units(wave, resolved, labels)
            incomplete = domains.leave_out_rows(resolved) | absent
            for place in np.flatnonzero(absent).tolist():
                notes[place] = "; ".join(
                    filter(None, [notes[place], "left out units that are absent from the wave"])
                )
        found = statistic, sums, labels, rows, n, df, notes, srs, incomplete
        matching = f"{domains.join} and {domains.scope} and _d > 0"
        keying = Keying(domains.table, ", ".join(domains.keys | domains.centres), matching)
        summands = [domains.only_complete(resolved, summand) for summand in required.summands]
        sql = resolved.estimate.table, keying, summands, domains.only_complete(resolved, "1")
        return Figures(wave.name, wave.design, self.weighting, *found, *sql, self._untraced(resolved))

    def _treatment_of(self, summand: str) -> Treatment | None:
        numbers = {
            self.wave.table.columns[name].number().strip("()"): one
            for name, one in self.wave.treatments.items()
        }
        return numbers.get(summand.strip("()"))

    def _untraced(self, resolved: ResolvedEstimate) -> tuple[str, ...]:
        """Imputation is repeated on a variable's total, but not on a domain, a product or a weight."""
        wave, category = self.wave, resolved.required.category
        if not wave.treatments:
            return ()
        others = [summand for summand in resolved.required.summands if not self._treatment_of(summand)]
        others += [
            *resolved.required.row_values,
            *self.domains.keys.values(),
            *wave.cells.keys.values(),
            category if isinstance(category, str) else "",
        ]
        read, in_where = " ".join(others), columns_in(wave.db, wave.table, resolved.estimate.where)
        imputed = (
            wave.table.columns[name]
            for name, one in wave.treatments.items()
            if one.imputed and (one.imputed.chain >= 0).any()
        )
        return tuple(column.name for column in imputed if column.stored in read or column.name in in_where)

    def _rows_and_df(self, counter: str) -> tuple[Sparse, Ints]:
        if counter not in self._presence:
            rows = self.rows[counter] @ self.domains.to_domain.T
            self._presence[counter] = rows, self.wave.design.degrees_of_freedom(rows)
        return self._presence[counter]

    def _in_one_pass(self, weighting: Weighting, counts: list[str], replicated: bool) -> _Matrices:
        """Sum by unit and cell together. Replicates need that, and on a small wave it saves a query."""
        pairs, rows = weighting.unit_weights, self.domains.eligible.sum()
        if MOST_ROWS_IN_ORDER < rows <= min(4 * pairs.nnz, MOST_ROWS_IN_ONE_PASS):
            each = [f"coalesce(_d * ({summand}), 0)" for summand in self.summands]
            each += [f"(({counter}) is not null)::int" for counter in self.counters]
            found, values = self._sum("_unit, _cell", each, "survey/row_values")
        else:
            found, values = self._sum("_unit, _cell", self._weighted("_d") + counts)
        unit, cell, key = found["_unit"], found["_cell"], found["_key"]
        sums, counted = values[: len(self.summands)], values[len(self.summands) :]
        by_pair: Sequence[Sparse | None] = [None] * len(sums)
        if replicated:
            pair = csr_array((np.arange(pairs.nnz), pairs.indices, pairs.indptr), pairs.shape)[unit, cell]
            by_pair = self._matrices(pair, pairs.nnz, key, sums)
        by_cell, factor = self._matrices(cell, pairs.shape[1], key, sums), weighting.factor[cell]
        for summand in sums:
            summand *= factor
        by_unit = self._matrices(unit, pairs.shape[0], key, sums + counted)
        return list(map(SummandTotals, by_unit, by_cell, by_pair)), by_unit[len(sums) :]

    def _by_unit_then_cell(self, counts: list[str]) -> _Matrices:
        """Each of these is bounded by the design and the table, however many rows there are."""
        by_unit = self._by("_unit", self.wave.design.units, self._weighted("_w") + counts)
        by_cell: Sequence[Sparse | None] = [None] * len(self.summands)
        if self.weighting:
            by_cell = self._by("_cell", len(self.weighting.factor), self._weighted("_d"))
        return list(map(SummandTotals, by_unit, by_cell)), by_unit[len(self.summands) :]

    def _by(self, grain: str, height: int, aggregates: list[str]) -> list[Sparse]:
        found, values = self._sum(grain, aggregates)
        return self._matrices(found[grain], height, found["_key"], values)

    def _weighted(self, weight: str) -> list[str]:
        return [f"coalesce(sum({weight} * ({summand})), 0)" for summand in self.summands]

    def _sum(
        self, grain: str, aggregates: list[str], name: str = "survey/totals"
    ) -> tuple[dict[str, NDArray[Any]], list[NDArray[Any]]]:
        domains = self.domains
        columns = ", ".join(domains.keys | domains.centres)
        select = query(
            name,
            weighted=self.wave.weights.rows,
            table_keys=domains.table,
            key_columns=columns,
            matching=domains.join,
            scope=f"{domains.scope} and _d > 0",
            grain=grain,
            sums=", ".join(f"{aggregate} as sum_{place}" for place, aggregate in enumerate(aggregates)),
        )
        in_order = f" order by {grain}, _key" if domains.eligible.sum() <= MOST_ROWS_IN_ORDER else ""
        found = self.wave.db.arrays(select + in_order)
        return found, [found.pop(f"sum_{place}") for place in range(len(aggregates))]

    def _matrices(self, rows: Ints, height: int, keys: Ints, values: list[NDArray[Any]]) -> list[Sparse]:
        return sparse_alike(values, rows, keys, (height, len(self.domains.domain)))
