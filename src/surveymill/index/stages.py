"""The index of one wave, in the steps that the preview and the production flow both drive."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from surveymill.core import periods
from surveymill.core.database import Database, Relation, query
from surveymill.core.errors import InputError
from surveymill.core.results import (
    CONTRIBUTION,
    LEVEL,
    MEDIAN_CHANGE,
    MEDIAN_SE,
    PCT,
    PERIOD_AVERAGES,
    Row,
    TableKey,
)
from surveymill.core.rules import Gate, as_rules
from surveymill.core.stages import (
    Diagnostics,
    NodeKey,
    NodeTree,
    ReviewTable,
    Scope,
    StateStore,
    VarianceJob,
    Weighted,
)
from surveymill.core.threads import side_by_side
from surveymill.index import checks
from surveymill.index.aggregation import Figure, FigureSet, between, chains_of
from surveymill.index.autodiff import Values, plain
from surveymill.index.calendar import Calendar
from surveymill.index.cell_methods import SERIES
from surveymill.index.cells import IndexCells, read_cells
from surveymill.index.classification import Hierarchy
from surveymill.index.currencies import ExchangeRates
from surveymill.index.elementary import WaveStep, walk
from surveymill.index.evidence import traced_change
from surveymill.index.linearisation import denominator_cv
from surveymill.index.measured import MeasuredCells, supplied_series
from surveymill.index.methods_note import sentences
from surveymill.index.quotes import ValidQuotes, validate_quotes
from surveymill.index.renewal import renewed
from surveymill.index.resumption import RENEWED_AFTER, Resumption
from surveymill.index.rows import RowWriter, period_name
from surveymill.index.sums import ImputationGroups, PriceSeries, Sums, fetch_sums, without_quotes
from surveymill.index.support import Coverage
from surveymill.index.transactions import Summarise, ValidTransactions, validate_transactions
from surveymill.index.variance import UnsampledJob


def validate(
    db: Database,
    calendar: Calendar,
    require: Gate,
    scope: Scope,
    summarise: Summarise,
    states: StateStore | None = None,
) -> "ValidPrices":
    index, cells = calendar.index, read_cells(db, calendar)
    rates = ExchangeRates(db, calendar) if index.rates else None
    measured, faults, transactions = (
        MeasuredCells.none(calendar.now + 1, len(cells.codes)),
        cells.notices,
        None,
    )
    if index.series:
        measured, of_series = supplied_series(db, calendar, cells)
        faults = [*faults, *of_series]
    if faults:
        require(as_rules(db, faults))
    if index.has_transactions:
        transactions = validate_transactions(db, calendar, cells, rates, summarise, require)
        measured = measured.overlaid(transactions.measured)
    first = calendar.window[0] if scope.open_waves else calendar.now
    if scope.open_waves and transactions and calendar.now in transactions.first_window:
        first = min(first, transactions.first_window[0])
    if scope.first:
        if scope.first > calendar.wave:
            raise InputError(f"Wave {scope.first} is after {calendar.wave}. Give --from the earlier one.")
        first = min(first, max(calendar.t(scope.first), min(cells.hierarchies[0].history, default=0)))
    resumption = (
        Resumption(states, calendar, cells, measured, first)
        if states and Resumption.suits(calendar)
        else None
    )
    quotes = (
        validate_quotes(db, calendar, cells, rates, measured, require, resumption)
        if index.has_quotes
        else None
    )
    if not quotes:
        rules = [
            *checks.classification_rules(calendar, cells),
            *checks.matched_rules(calendar, cells, measured.is_priced),
        ]
        require(as_rules(db, rules))

    return ValidPrices(
        db, calendar, cells, measured, quotes, transactions, range(first, calendar.now + 1), resumption
    )


@dataclass(frozen=True)
class ValidPrices(Weighted):
    """An index keeps its design weights, so its valid prices are already weighted."""

    database: Database
    calendar: Calendar
    cells: IndexCells
    measured: MeasuredCells
    quotes: ValidQuotes | None
    transactions: ValidTransactions | None
    published: range
    resumption: Resumption | None

    @property
    def _renews_state(self) -> bool:
        if not (self.resumption and self.quotes and self.quotes.is_linearised):
            return False
        state = self.quotes.prices.state
        return self.resumption.next_cut >= (state.cut if state else 0) + RENEWED_AFTER

    @cached_property
    def _sums(self) -> Sums:
        if not (quotes := self.quotes):
            return without_quotes(self.cells, self.measured)
        grain = "series" if self._renews_state else quotes.method.grain if quotes.method else "psu"
        return fetch_sums(quotes.prices, quotes.series, quotes.groups, self.cells, self.measured, grain)

    @cached_property
    def _steps(self) -> list[WaveStep]:
        return list(walk(self._sums, self._sums.full_totals))

    @property
    def _levels(self) -> dict[int, Values]:
        return {t: step.level for t, step in enumerate(self._steps)}

    @cached_property
    def _coverage(self) -> Coverage:
        quotes = self.quotes
        found = (quotes.series, quotes.groups) if quotes else (PriceSeries.empty(), ImputationGroups.empty())
        designs = quotes.prices.samples.designs if quotes and quotes.method else []
        return Coverage(self.cells, *found, self.measured, designs, self.calendar.variance.df)

    @property
    def db(self) -> Database:
        return self.database

    def impute(self, require: Gate) -> "ValidPrices":
        """Prices are imputed as the index is chained, in the full sample and in each replicate alike."""
        return self

    def weight(self, require: Gate) -> "ValidPrices":
        return self

    def diagnostics(self) -> Diagnostics:
        now, weight = self.calendar.now, self.cells.whole.tree(self.calendar.now).weight
        prices, imputed = self._coverage.of_cells(now)
        summary = (self.quotes.summary() if self.quotes else {}) | (
            self.transactions.summary if self.transactions else {}
        )
        summary["weight_imputed_pct"] = float(100 * weight @ imputed / weight.sum())
        summary["cells_without_a_price"] = int(((imputed == 1) & (weight > 0)).sum())
        cells = [
            {"cell": code, "prices": int(prices[cell]), "imputed_pct": float(100 * imputed[cell])}
            for cell, code in enumerate(self.cells.codes)
            if weight[cell] > 0
        ]
        return Diagnostics(summary, {"index_cells": cells})

    def aggregate(self) -> list[VarianceJob]:
        calendar, hierarchies, levels, wanted = (
            self.calendar,
            self.cells.hierarchies,
            self._levels,
            self._wanted(),
        )
        if self.resumption and self.quotes and self._renews_state:
            state = renewed(self.resumption, self.quotes, self._sums, self._steps)
            self.resumption.store.save(state.to_arrays())
        method = self.quotes.method if self.quotes else None
        parts = dict.fromkeys(part for figure in wanted for part in figure.parts)
        figures = [
            one for one in parts if one.waves[0] >= 0 or (calendar.index.history and one.kind != CONTRIBUTION)
        ]
        is_fixed = method and (method.fixes_weights or method.variance.aggregate_weights == "fixed")
        reference = calendar.reference(calendar.index.reference)
        table = FigureSet(
            hierarchies, sorted(figures, key=lambda one: one.t), reference, levels if is_fixed else None
        )
        waves = {max(one.t, 0) for one in parts}
        support = {(place, t): one for t in waves for place, one in enumerate(self._coverage.of_nodes(t))}
        names = {
            t: calendar.name(t) for t in {*levels, *reference, *(t for one in wanted for t in one.waves)}
        }
        writer = partial(
            RowWriter,
            table,
            wanted,
            names,
            levels,
            support,
            confidence=calendar.spec.survey.confidence,
            **self._words(),
        )
        if not method:
            return [UnsampledJob(writer(denominator_cvs={}, method="", note=""))]
        for (place, t), one in support.items() if calendar.variance.df == "domain" else ():
            np.minimum(one.df, method.most_df(self._sums, hierarchies[place].tree(t)), out=one.df)
        forms = method.forms(self._sums)
        starts = {
            start
            for one in figures
            if one.t >= 0
            for start, _ in hierarchies[0].pieces(max(one.start, 0), one.t)
        }
        cvs = side_by_side(partial(denominator_cv, self._sums, self._steps, forms=forms), starts)
        own = writer(
            denominator_cvs=dict(zip(starts, cvs, strict=True)),
            method=method.variance.method,
            note=method.note(self._sums.groups),
        )
        return [method.job(self._sums, self._steps, forms, own)]

    def _words(self) -> dict[str, Any]:
        calendar, window = self.calendar, self.transactions.first_window if self.transactions else range(0)
        stated = [
            periods.canonical(wave, calendar.spec.survey.frequency)
            for wave in calendar.index.history_reference
        ]
        unsettled = {
            t: f"revised until the first GEKS window is full, in {calendar.name(window[-1])}"
            for t in window
            if calendar.now < window[-1]
        }
        return {
            "published_reference": period_name(stated or ["the published reference"]),
            "unsettled": unsettled,
        }

    def _wanted(self) -> list[Figure]:
        calendar, index, wanted = self.calendar, self.calendar.index, []
        lags = dict.fromkeys(index.changes)
        for t in self.published:
            lengths = {period: calendar.period_ending(t, period) for period in index.averages}
            year = index.medians and t >= 0 and calendar.period_ending(t, "year")
            for place, hierarchy in enumerate(self.cells.hierarchies):
                wanted += [Figure(place, LEVEL, t), *(Figure(place, PCT, t, lag) for lag in lags)]
                wanted += [
                    Figure(place, CONTRIBUTION, t, lag)
                    for lag in lags
                    if index.contributions and not hierarchy.ratio_of
                ]
                wanted += [
                    Figure(place, PERIOD_AVERAGES[period], t, 0, n) for period, n in lengths.items() if n
                ]
                wanted += [
                    Figure(place, kind, t, lag, year)
                    for lag in lags
                    for kind in (MEDIAN_CHANGE, MEDIAN_SE)
                    if year
                ]
        return wanted

    def levels(self, wave: str, reference: Sequence[str] = ()) -> dict[NodeKey, float]:
        if wave not in self.calendar.waves:
            return {}
        t, movements, found = self.calendar.t(wave), between(self._levels), dict[NodeKey, float]()
        for one, chain in zip(
            self.cells.hierarchies, chains_of(self.cells.hierarchies, movements, movements), strict=True
        ):
            levels = plain(chain.level(t, self.calendar.reference(reference)))
            found |= {(one.name, one.codes[node]): float(levels[node, 0]) for node in one.tree(t).nodes}
        return found

    def index_methods(self) -> list[str]:
        return sentences(self.calendar, self.cells)

    def _named(self, name: str) -> Hierarchy | None:
        return next((one for one in self.cells.hierarchies if one.name == name), None)

    def evidence(self, headline: Sequence[Row]) -> list[ReviewTable]:
        t, hierarchy, levels = self.calendar.now, self._named(headline[0].name), self._levels
        if not hierarchy or hierarchy.ratio_of or not t:
            return []
        before, now = (plain(levels[one] / hierarchy.tree(t).at_weights(levels))[:, 0] for one in (t - 1, t))
        return traced_change(
            self.calendar, self.quotes.prices if self.quotes else None, hierarchy, before, now
        )

    def trees(self) -> dict[str, NodeTree]:
        trees: dict[str, NodeTree] = {}
        for hierarchy in self.cells.hierarchies:
            nodes = trees[hierarchy.name] = {}
            for structure in reversed(hierarchy.structures):
                for code in structure.top_down:
                    nodes.setdefault(code, (structure.parents[code], structure.labels[code]))
        return trees

    def node_links(self, wave: str) -> list[tuple[NodeKey, list[NodeKey]]]:
        hierarchies, t, links = self.cells.hierarchies, self.calendar.t(wave), []
        for one in hierarchies[len(self.calendar.index.weighted) :]:
            if one.ratio_of:
                links.append(
                    (
                        (one.name, one.codes[0]),
                        [(hierarchies[k].name, hierarchies[k].codes[node]) for k, node in one.ratio_of],
                    )
                )
            else:
                links += [
                    ((hierarchies[0].name, code), [(one.name, code)])
                    for code in one.structures[one.place(t)].cells
                ]
        return links

    def public_nodes(self, wave: str) -> set[NodeKey]:
        t = self.calendar.t(wave)
        is_given = t < 0 or (t == 0 and bool(self.calendar.index.base_price))
        private = ~(self.cells.methods_in(t).of_source(SERIES) | is_given) * 1.0
        return {
            (one.name, one.codes[node])
            for one in self.cells.hierarchies
            for node in np.flatnonzero((one.tree(t).members @ private == 0) & one.tree(t).present)
        }

    def contributors(self, table: TableKey, wave: str, company: Sequence[str]) -> list[Relation]:
        if not (hierarchy := self._named(table.name)):
            return []
        t = max(self.calendar.t(wave), 0)
        shares = [source.shares(t, company) for source in (self.quotes, self.transactions) if source]
        weights = hierarchy.tree(t).weights.tocoo()
        members = {
            "code": [hierarchy.codes[node] for node in weights.row],
            "cell": weights.col,
            "weight": weights.data,
        }
        stacked = " union all ".join(f"({one})" for one in shares)
        return [
            self.db.view(
                "contributors",
                query("index/contributors", shares=stacked, members=self.db.upload("members", members)),
            )
        ]
