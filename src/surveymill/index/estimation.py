"""The index of one wave, in the steps that the preview and the production flow both drive."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from surveymill.checks.rules import Rule
from surveymill.database import Database, query
from surveymill.estimation.steps import Diagnostics, VarianceJob
from surveymill.index.agreement import cell_rules, classification_rules, event_rules
from surveymill.index.faults import Faults
from surveymill.index.figures import Chain, between
from surveymill.index.gate import PriceGate
from surveymill.index.plan import Plan
from surveymill.index.precision import Precision
from surveymill.index.prices import Prices
from surveymill.index.support import cell_coverage
from surveymill.index.tracing import plain
from surveymill.index.trees import read_hierarchies
from surveymill.inputs import Inputs
from surveymill.spec import Spec


class IndexEstimation:
    """`with_open_waves` adds the rows of the earlier waves in the revision window, as a release needs."""

    def __init__(
        self, spec: Spec, inputs: Inputs, wave: str, with_open_waves: bool = True, db: Database | None = None
    ) -> None:
        self.plan = Plan(spec, inputs, wave)
        self.published = self.plan.window if with_open_waves else self.plan.window[-1:]
        self.db = db or Database()

    def input_rules(self) -> Iterator[list[Rule]]:
        self.cells, self.hierarchies = read_hierarchies(self.db, self.plan)
        self.prices = Prices(self.db, self.plan, self.cells)
        yield self.prices.samples.key_rules()
        prices, faults = self.prices, Faults(self.db)
        gate, rounds = PriceGate(faults, prices), [panel.rules() for panel in prices.samples.panels]
        yield [*self._of_panels(map(next, rounds)), *gate.file_rules(), *event_rules(faults, prices)]
        yield [
            *self._of_panels(map(next, rounds)),
            *cell_rules(faults, prices, self.hierarchies[0]),
            *classification_rules(faults, self.hierarchies),
        ]
        self.precision = Precision(prices, self.hierarchies)
        yield [*self._of_panels(self.precision.lonely_rules()), *gate.relative_rules()]

    def weight(self) -> Diagnostics:
        """An index keeps its design weights, so this only describes the wave."""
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

    def weight_rules(self) -> list[Rule]:
        return []

    def aggregate(self) -> list[VarianceJob]:
        return [self.precision.job(self.published)]

    def levels(self, wave: str, reference: Sequence[str] = ()) -> dict[tuple[str, str], float]:
        """Each classification's levels in any wave so far, with the base or `reference` as 100."""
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
        """Each classification's nodes from the top down, with their parents and labels as they last stood."""
        trees: dict[str, dict[str, tuple[str | None, str]]] = {}
        for hierarchy in self.hierarchies:
            nodes = trees[hierarchy.name] = {}
            for structure in reversed(hierarchy.structures):
                for code in structure.top_down:
                    nodes.setdefault(code, (structure.parents[code], structure.labels[code]))
        return trees

    def contributors(self, name: str, wave: str, company: Sequence[str], part: int = 0) -> str | None:
        """See `Estimation.contributors`. A company is known by its label alone, in every stratum."""
        hierarchy = next((one for one in self.hierarchies if one.name == name), None)
        if hierarchy is None or part:
            return None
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
        return self.db.view("contributors", select)

    def _of_panels(self, by_panel: Iterable[list[Rule]]) -> list[Rule]:
        return [
            replace(rule, name=f"{rule.name} ({self.plan.waves[panel.start]})") if panel.start else rule
            for panel, rules in zip(self.prices.samples.panels, by_panel, strict=True)
            for rule in rules
        ]
