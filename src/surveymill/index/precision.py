"""Choose the variance estimator of an index, and set up its job."""

from functools import cached_property, partial

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.errors import InputError
from surveymill.core.jobs import VarianceJob
from surveymill.core.rules import Rule, enforce
from surveymill.core.threads import side_by_side
from surveymill.index import linearisation
from surveymill.index.aggregation import Figure, Table
from surveymill.index.autodiff import plain
from surveymill.index.elementary import Step, walk
from surveymill.index.forms import Forms, all_stages, first_stage
from surveymill.index.groups import systematic_groups
from surveymill.index.jackknife import Packed, Runner, lending
from surveymill.index.jobs import InFull, LinearJob, ReplicateJob
from surveymill.index.plan import ROTATING_METHODS
from surveymill.index.prices import Prices
from surveymill.index.rows import Writer
from surveymill.index.schemes import PanelReplicates, jackknife
from surveymill.index.sums import Grain, Sums, fetch_lines, fetch_lots, fetch_sums
from surveymill.index.support import node_support
from surveymill.index.trees import Hierarchy
from surveymill.sampling.lonely import lonely_rules
from surveymill.sampling.replicates import replicate_note
from surveymill.spec.variance import Variance

# Linearising a cell that borrows a movement takes values for each item of its lenders, all in memory.
_MOST_BORROWED = 1_200_000
_PAPER_FIXES_WEIGHTS = ("adjusted-ratio-biased", "systematic-groups")


class Precision:
    """The full sample's index, and the job that gives its variances."""

    def __init__(self, prices: Prices, hierarchies: list[Hierarchy]) -> None:
        self.prices, self.plan, self.hierarchies = prices, prices.plan, hierarchies
        self.designs = [panel.design for panel in prices.samples.panels]
        self.lines, self.lots = fetch_lines(prices), fetch_lots(prices)
        self.variance = self._variance()

    def lonely_rules(self) -> list[list[Rule]]:
        """For each panel. Only Taylor looks below the PSUs."""
        plan = self.plan
        adjusts = plan.spec.design.lonely_psu == "adjust" and any(d.psus.lonely.any() for d in self.designs)
        if adjusts and plan.variance.method == "adjusted-ratio-biased":
            raise InputError(
                'The method "adjusted-ratio-biased" has no mean to measure a lonely PSU from.\n'
                'Merge its stratum, set design.lonely_psu to "average" or "certainty", or use "taylor".'
            )
        like = self.variance if self.variance.method == "taylor" else Variance(method="jackknife")
        return [lonely_rules(self.prices.db, design, [like]) for design in self.designs]

    @cached_property
    def sums(self) -> Sums:
        grains: dict[str, Grain] = {"taylor": "unit", "adjusted-ratio-biased": "line"}
        grain = grains.get(self.variance.method, "psu")
        return fetch_sums(self.prices, self.lines, self.lots, self.designs, self.hierarchies[0], grain)

    @cached_property
    def steps(self) -> list[Step]:
        return list(walk(self.sums, self.sums.full_totals))

    def job(self, published: range) -> VarianceJob:
        method, fpc, sums = self.variance.method, self.variance.fpc, self.sums
        stages = all_stages if method == "taylor" else first_stage
        forms = stages(self.designs, sums.sources, fpc)
        writer, label = self._writer(published, forms), f"{self.plan.index.name}: {method}"
        if method == "taylor":
            return LinearJob(label, writer, partial(linearisation.taylor, sums, forms))
        if method == "adjusted-ratio-biased":
            variances = partial(linearisation.adjusted_ratio_biased, sums, self.steps, forms)
            return LinearJob(label, writer, variances)
        runner = Runner(
            sums,
            writer.table.waves,
            np.array([plain(self.steps[t].level)[:, 0] for t in writer.table.waves]),
            np.array([step.priced[:, 0] for step in self.steps]),
            np.array([plain(step.imputed)[:, 0] for step in self.steps]),
        )
        if method == "jackknife":
            return ReplicateJob(label, writer, Packed(runner, jackknife(self.designs, fpc)))
        if method == "systematic-groups":
            return ReplicateJob(
                label, writer, Packed(runner, systematic_groups(self.designs, sums, self.variance))
            )
        return ReplicateJob(
            label, writer, InFull(runner, PanelReplicates(self.designs, self.variance, self._order()))
        )

    def _variance(self) -> Variance:
        variance, main = self.plan.variance, self.hierarchies[0]
        if len(self.designs) > 1 and variance.method not in ROTATING_METHODS:
            raise InputError(
                f'The variance method "{variance.method}" cannot follow a sample that rotates. '
                f"Use {', '.join(ROTATING_METHODS)}."
            )
        if variance.method != "taylor":
            return variance
        matched = self.lots.take(self.lots.matched & (self.lots.total_weight > 0))
        priced = np.zeros((self.plan.now + 1, len(main.trees[0].weight)), dtype=bool)
        priced[matched.t, matched.cell] = True
        lenders, borrowers = lending(main, self.plan.index.missing_prices, priced)
        if borrowers @ (lenders @ np.bincount(self.lines.cell, minlength=priced.shape[1])) <= _MOST_BORROWED:
            return variance
        if variance.model_fields_set - {"fpc"}:
            raise InputError(
                "Too many cells take the movement of a large parent for their imputation to be linearised. "
                'Set variance.method to "bootstrap", or group the cells under smaller parents.'
            )
        return Variance(method="bootstrap", fpc=variance.fpc)

    def _writer(self, published: range, forms: Forms) -> Writer:
        plan, index, main = self.plan, self.plan.index, self.hierarchies[0]
        lags, wanted = dict.fromkeys(index.changes), []
        for t in published:
            for place in range(len(self.hierarchies)):
                wanted += [Figure(place, "level", t), *(Figure(place, "pct", t, lag) for lag in lags)]
                wanted += [Figure(place, "contribution", t, lag) for lag in lags if index.contributions]
        figures = [figure for figure in wanted if figure.start >= 0]
        levels = {t: step.level for t, step in enumerate(self.steps)}
        fixed = self.variance.aggregate_weights == "fixed" or self.variance.method in _PAPER_FIXES_WEIGHTS
        table = Table(self.hierarchies, figures, plan.reference(index.reference), levels if fixed else None)
        support = {
            (place, t): found
            for t in published
            for place, found in enumerate(
                node_support(self.hierarchies, self.lines, self.lots, self.designs, t)
            )
        }
        starts = {start for figure in figures for start, _ in main.pieces(figure.start, figure.t)}
        cvs = side_by_side(partial(linearisation.denominator_cv, self.sums, self.steps, forms=forms), starts)
        return Writer(
            table,
            wanted,
            {t: plan.name(t) for t in range(plan.now + 1)}
            | {one.start: plan.name(one.start) for one in wanted},
            levels,
            support,
            dict(zip(starts, cvs, strict=True)),
            self.variance.method,
            plan.spec.survey.confidence,
            self._notes(),
        )

    def _notes(self) -> list[str]:
        method = self.variance.method
        if method == "taylor":
            return []
        lots, notes = self.lots, [replicate_note(self.designs[-1], self.variance)]
        if method == "adjusted-ratio-biased":
            notes = [note.replace("replicates miss", "this se misses") for note in notes if "fpc" in note]
            if (lots.last_t > lots.t + lots.continues).any():
                notes.append("the se treats imputed prices as real ones")
        return list(filter(None, notes))

    def _order(self) -> Floats | None:
        """Each unit's place in the list that a systematic sample was drawn from."""
        if not self.variance.order:
            return None
        units = self.prices.samples.panels[0].units
        table, rows = units.rows.table, units.rows
        column = table.column(self.variance.order, "variance.order")
        enforce(units.db, [rows.numeric(column), rows.complete(column, "variance.order", numeric=True)])
        select = (
            f"select min({column.number()}) as place from {table.relation} "
            f"join {units.relation} on {units.join} group by {units.number} order by {units.number}"
        )
        return units.db.arrays(select)["place"]
