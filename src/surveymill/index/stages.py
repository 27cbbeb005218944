"""The index of one wave, in the steps that the preview and the production flow both drive."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from surveymill.core.database import Database, Relation, query, select
from surveymill.core.results import Row, TableKey
from surveymill.core.rules import Gate, Rule, as_rules
from surveymill.core.stages import Diagnostics, NodeTree, ReviewTable, VarianceJob, Weighted
from surveymill.core.threads import side_by_side
from surveymill.index import checks
from surveymill.index.aggregation import Chain, Figure, FigureSet, between
from surveymill.index.autodiff import plain
from surveymill.index.calendar import Calendar
from surveymill.index.classification import Hierarchy, read_hierarchies
from surveymill.index.elementary import WaveStep, walk
from surveymill.index.events import read_events
from surveymill.index.evidence import traced_change
from surveymill.index.formulas import FORMULAS
from surveymill.index.imputation import MISSING_PRICE_RULES
from surveymill.index.linearisation import denominator_cv
from surveymill.index.price_files import PriceFiles
from surveymill.index.prices import Relatives, price_relatives, read_prices
from surveymill.index.rows import RowWriter, cell_coverage, node_support
from surveymill.index.samples import IndexSamples
from surveymill.index.sums import ImputationGroups, PriceSeries, Sums, fetch_sums
from surveymill.index.variance import IndexVariance, method_of
from surveymill.inputs.sources import Inputs
from surveymill.spec import Index, Spec


def describe(index: Index) -> tuple[str, str]:
    """Its formula, and what becomes of a missing price."""
    return FORMULAS[index.formula].title, MISSING_PRICE_RULES[index.missing_prices].words


def validate(
    db: Database, spec: Spec, inputs: Inputs, wave: str, require: Gate, with_open_waves: bool = True
) -> "ValidPrices":
    """`with_open_waves` adds the rows of the earlier waves in the revision window, as a release needs."""
    calendar = Calendar(spec, inputs, wave)
    cells, hierarchies = read_hierarchies(db, calendar)
    files, events = PriceFiles(db, calendar), read_events(db, calendar)
    samples, main = IndexSamples(db, calendar, files, events), hierarchies[0]
    method = method_of(calendar, samples)
    require(as_rules(db, samples.key_faults()))
    of_columns = _of_panels(samples, (panel.column_rules() for panel in samples.panels))
    reported = read_prices(db, samples, events, cells)
    require(as_rules(db, [*of_columns, *checks.file_rules(reported), *checks.event_rules(reported)]))
    of_stages = _of_panels(samples, (panel.units.stage_rules() for panel in samples.panels))
    of_trees = [*checks.cell_rules(reported, main), *checks.classification_rules(hierarchies)]
    require(as_rules(db, [*of_stages, *of_trees]))
    prices = price_relatives(reported)
    series = PriceSeries.fetch(db, prices.price_series, "series")
    groups = ImputationGroups.fetch(db, prices.groups, "group_number")
    method = method.within_reach(series, groups, main)
    require(as_rules(db, [*_of_panels(samples, method.lonely_rules()), *checks.relative_rules(prices)]))
    published = calendar.window if with_open_waves else calendar.window[-1:]
    return ValidPrices(calendar, cells, hierarchies, prices, series, groups, method, published)


@dataclass(frozen=True)
class ValidPrices(Weighted):
    """An index keeps its design weights, so its valid prices are already weighted."""

    calendar: Calendar
    cells: Sequence[str]
    hierarchies: list[Hierarchy]
    prices: Relatives
    series: PriceSeries
    groups: ImputationGroups
    method: IndexVariance
    published: range

    @cached_property
    def _sums(self) -> Sums:
        return fetch_sums(self.prices, self.series, self.groups, self.hierarchies[0], self.method.grain)

    @cached_property
    def _steps(self) -> list[WaveStep]:
        return list(walk(self._sums, self._sums.full_totals))

    @property
    def db(self) -> Database:
        return self.prices.db

    def impute(self, require: Gate) -> "ValidPrices":
        """Prices are imputed as the index is chained, in the full sample and in each replicate alike."""
        return self

    def weight(self, require: Gate) -> "ValidPrices":
        return self

    def diagnostics(self) -> Diagnostics:
        now, weight = self.calendar.now, self.hierarchies[0].tree(self.calendar.now).weight
        prices, imputed = cell_coverage(self.series, self.groups, now, len(self.cells))
        items, priced, response_pct = self.db.row(select(self.prices.response))
        late = self.db.count(self.prices.reported, f"price is not null and arrival = {now} and t < {now}")
        summary = {
            "items": items,
            "items_priced": priced,
            "response_rate_pct": response_pct,
            "weight_imputed_pct": float(100 * weight @ imputed / weight.sum()),
            "cells_without_a_price": int(((imputed == 1) & (weight > 0)).sum()),
            "late_or_corrected_prices": late + self.prices.samples.files.corrections,
        }
        cells = [
            {"cell": code, "prices": int(prices[cell]), "imputed_pct": float(100 * imputed[cell])}
            for cell, code in enumerate(self.cells)
            if weight[cell] > 0
        ]
        return Diagnostics(summary, {"index_cells": cells})

    def aggregate(self) -> list[VarianceJob]:
        calendar, method, steps, wanted = self.calendar, self.method, self._steps, self._wanted()
        forms, levels = method.forms(self._sums), {t: step.level for t, step in enumerate(steps)}
        figures = [figure for figure in wanted if figure.start >= 0]
        fixed = levels if method.fixes_weights or method.variance.aggregate_weights == "fixed" else None
        table = FigureSet(self.hierarchies, figures, calendar.reference(calendar.index.reference), fixed)
        supporting = partial(
            node_support,
            self.hierarchies,
            self.series,
            self.groups,
            method.samples.designs,
            calendar.variance.df,
        )
        support = {(place, t): one for t in self.published for place, one in enumerate(supporting(t))}
        starts = {start for one in figures for start, _ in self.hierarchies[0].pieces(one.start, one.t)}
        cvs = side_by_side(partial(denominator_cv, self._sums, steps, forms=forms), starts)
        names = {t: calendar.name(t) for t in (*levels, *(one.start for one in wanted))}
        about = method.variance.method, calendar.spec.survey.confidence, method.note(self.groups)
        writer = RowWriter(table, wanted, names, levels, support, dict(zip(starts, cvs, strict=True)), *about)
        return [method.job(self._sums, steps, forms, writer)]

    def _wanted(self) -> list[Figure]:
        index, wanted = self.calendar.index, []
        lags = dict.fromkeys(index.changes)
        for t in self.published:
            for place in range(len(self.hierarchies)):
                wanted += [Figure(place, "level", t), *(Figure(place, "pct", t, lag) for lag in lags)]
                wanted += [Figure(place, "contribution", t, lag) for lag in lags if index.contributions]
        return wanted

    def levels(self, wave: str, reference: Sequence[str] = ()) -> dict[tuple[str, str], float]:
        if wave not in self.calendar.waves:
            return {}
        t, found = self.calendar.t(wave), dict[tuple[str, str], float]()
        movements = between({t: step.level for t, step in enumerate(self._steps)})
        for hierarchy in self.hierarchies:
            levels = plain(
                Chain(hierarchy, movements, movements).level(t, self.calendar.reference(reference))
            )
            found |= {
                (hierarchy.name, hierarchy.codes[node]): float(levels[node, 0])
                for node in hierarchy.tree(t).nodes
            }
        return found

    def evidence(self, headline: Sequence[Row]) -> list[ReviewTable]:
        t, hierarchy = (
            self.calendar.now,
            next((one for one in self.hierarchies if one.name == headline[0].name), None),
        )
        if not hierarchy or not t:
            return []
        at_link, before, now = (
            plain(self._steps[one].level)[:, 0] for one in (hierarchy.tree(t).since, t - 1, t)
        )
        return traced_change(self.prices, hierarchy, before / at_link, now / at_link)

    def trees(self) -> dict[str, NodeTree]:
        trees: dict[str, NodeTree] = {}
        for hierarchy in self.hierarchies:
            nodes = trees[hierarchy.name] = {}
            for structure in reversed(hierarchy.structures):
                for code in structure.top_down:
                    nodes.setdefault(code, (structure.parents[code], structure.labels[code]))
        return trees

    def contributors(self, table: TableKey, wave: str, company: Sequence[str]) -> list[Relation]:
        """A company is known by its label alone, in every stratum."""
        hierarchy = next((one for one in self.hierarchies if one.name == table.name), None)
        if hierarchy is None:
            return []
        t, panels = self.calendar.t(wave), self.prices.samples.panels
        place = max(place for place, panel in enumerate(panels) if place == 0 or panel.start < t)
        names = company or self.calendar.spec.design.clusters[:1] or [self.calendar.id]
        columns = [panels[place].listed.column(one, "the disclosure rules").code() for one in names]
        weights = hierarchy.tree(t).weights.tocoo()
        codes = [hierarchy.codes[node] for node in weights.row]
        members = {"code": codes, "cell": weights.col, "weight": weights.data}
        sql = query(
            "index/contributors",
            price_series=self.prices.price_series,
            openings=self.prices.openings,
            panel=place,
            t=t,
            listed=panels[place].listed.relation,
            label=f"concat_ws(chr(31), {', '.join(columns)})",
            members=self.db.upload("members", members),
        )
        return [self.db.view("contributors", sql)]


def _of_panels(samples: IndexSamples, by_panel: Iterable[list[Rule]]) -> list[Rule]:
    return [
        replace(rule, name=f"{rule.name} ({samples.calendar.waves[panel.start]})") if panel.start else rule
        for panel, rules in zip(samples.panels, by_panel, strict=True)
        for rule in rules
    ]
