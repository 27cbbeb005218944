"""The index of one wave, in the steps that the preview and the production flow both drive."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from surveymill.core.database import Database, Relation, query
from surveymill.core.jobs import VarianceJob
from surveymill.core.rules import Gate, Rule
from surveymill.core.stages import Diagnostics, Weighted
from surveymill.index.aggregation import Chain, between
from surveymill.index.agreement import cell_rules, classification_rules, event_rules
from surveymill.index.autodiff import plain
from surveymill.index.faults import Faults
from surveymill.index.gate import PriceGate
from surveymill.index.plan import Plan
from surveymill.index.precision import Precision
from surveymill.index.prices import Prices
from surveymill.index.support import cell_coverage
from surveymill.index.trees import Hierarchy, read_hierarchies
from surveymill.inputs.sources import Inputs
from surveymill.spec import Spec

_FORMULAS = {
    "laspeyres": "a modified Laspeyres index of its items' prices",
    "jevons": "a Jevons index (the geometric mean of its items' price relatives)",
    "weighted-jevons": "a weighted geometric mean of its items' price relatives",
}


def describe(spec: Spec) -> str:
    return _FORMULAS[spec.index.formula] if spec.index else ""


def validate(
    db: Database, spec: Spec, inputs: Inputs, wave: str, require: Gate, with_open_waves: bool = True
) -> "ValidPrices":
    """`with_open_waves` adds the rows of the earlier waves in the revision window, as a release needs."""
    plan = Plan(spec, inputs, wave)
    cells, hierarchies = read_hierarchies(db, plan)
    prices = Prices(db, plan, cells)
    require(prices.samples.key_rules())
    faults, panels = Faults(db), prices.samples.panels
    gate = PriceGate(faults, prices)
    of_columns = _of_panels(prices, (panel.column_rules() for panel in panels))
    require([*of_columns, *gate.file_rules(), *event_rules(faults, prices)])
    of_stages = _of_panels(prices, (panel.units.stage_rules() for panel in panels))
    require(
        [*of_stages, *cell_rules(faults, prices, hierarchies[0]), *classification_rules(faults, hierarchies)]
    )
    precision = Precision(prices, hierarchies)
    require([*_of_panels(prices, precision.lonely_rules()), *gate.relative_rules()])
    published = plan.window if with_open_waves else plan.window[-1:]
    return ValidPrices(plan, cells, hierarchies, prices, precision, published)


@dataclass(frozen=True)
class ValidPrices(Weighted):
    """An index keeps its design weights, so its valid prices are already weighted."""

    plan: Plan
    cells: Sequence[str]
    hierarchies: list[Hierarchy]
    prices: Prices
    precision: Precision
    published: range

    @property
    def db(self) -> Database:
        return self.prices.db

    def weight(self, require: Gate) -> "ValidPrices":
        return self

    def diagnostics(self) -> Diagnostics:
        now, weight = self.plan.now, self.hierarchies[0].tree(self.plan.now).weight
        prices, imputed = cell_coverage(self.precision.lines, self.precision.lots, now, len(self.cells))
        items, priced, response_pct = self.db.row(f"select * from {self.prices.response}")
        (late,) = self.db.row(
            f"select count(price) from {self.prices.reported} where arrival = {now} and t < {now}"
        )
        summary = {
            "items": items,
            "items_priced": priced,
            "response_rate_pct": response_pct,
            "weight_imputed_pct": float(100 * weight @ imputed / weight.sum()),
            "cells_without_a_price": int(((imputed == 1) & (weight > 0)).sum()),
            "late_or_corrected_prices": late + self.prices.files.corrections,
        }
        cells = [
            {"cell": code, "prices": int(prices[cell]), "imputed_pct": float(100 * imputed[cell])}
            for cell, code in enumerate(self.cells)
            if weight[cell] > 0
        ]
        return Diagnostics(summary, {"index_cells": cells})

    def aggregate(self) -> list[VarianceJob]:
        return [self.precision.job(self.published)]

    def levels(self, wave: str, reference: Sequence[str] = ()) -> dict[tuple[str, str], float]:
        if wave not in self.plan.waves:
            return {}
        t, found = self.plan.t(wave), dict[tuple[str, str], float]()
        movements = between({t: step.level for t, step in enumerate(self.precision.steps)})
        for hierarchy in self.hierarchies:
            levels = plain(Chain(hierarchy, movements, movements).level(t, self.plan.reference(reference)))
            found |= {
                (hierarchy.name, hierarchy.codes[node]): float(levels[node, 0])
                for node in hierarchy.tree(t).nodes
            }
        return found

    def trees(self) -> dict[str, dict[str, tuple[str | None, str]]]:
        trees: dict[str, dict[str, tuple[str | None, str]]] = {}
        for hierarchy in self.hierarchies:
            nodes = trees[hierarchy.name] = {}
            for structure in reversed(hierarchy.structures):
                for code in structure.top_down:
                    nodes.setdefault(code, (structure.parents[code], structure.labels[code]))
        return trees

    def contributors(self, name: str, wave: str, company: Sequence[str]) -> list[Relation]:
        """A company is known by its label alone, in every stratum."""
        hierarchy = next((one for one in self.hierarchies if one.name == name), None)
        if hierarchy is None:
            return []
        t, panels = self.plan.t(wave), self.prices.samples.panels
        place = max(place for place, panel in enumerate(panels) if place == 0 or panel.start < t)
        names = company or self.plan.spec.design.clusters[:1] or [self.plan.id]
        columns = [panels[place].listed.column(one, "the disclosure rules").code() for one in names]
        weights = hierarchy.tree(t).weights.tocoo()
        members = {
            "code": [hierarchy.codes[node] for node in weights.row],
            "cell": weights.col,
            "weight": weights.data,
        }
        select = query(
            "index/contributors",
            lines=self.prices.lines,
            openings=self.prices.openings,
            panel=place,
            t=t,
            listed=panels[place].listed.relation,
            label=f"concat_ws(chr(31), {', '.join(columns)})",
            members=self.db.upload("members", members),
        )
        return [self.db.view("contributors", select)]


def _of_panels(prices: Prices, by_panel: Iterable[list[Rule]]) -> list[Rule]:
    return [
        replace(rule, name=f"{rule.name} ({prices.plan.waves[panel.start]})") if panel.start else rule
        for panel, rules in zip(prices.samples.panels, by_panel, strict=True)
        for rule in rules
    ]
