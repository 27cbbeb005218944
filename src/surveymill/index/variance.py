"""The variance methods of an index, and their jobs. A job holds sums and no database, so it runs anywhere."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, blocks, summing
from surveymill.core.database import query
from surveymill.core.errors import InputError, counted
from surveymill.core.progress import tracked
from surveymill.core.results import Row
from surveymill.core.rules import Rule, enforce
from surveymill.core.stages import VarianceJob
from surveymill.index import linearisation
from surveymill.index.aggregation import FigureSet, between
from surveymill.index.autodiff import plain
from surveymill.index.calendar import Calendar
from surveymill.index.cells import IndexCells
from surveymill.index.classification import Tree
from surveymill.index.elementary import WaveStep
from surveymill.index.formulas import FORMULAS
from surveymill.index.jackknife import CellwiseReplicates, ReplicateLevels, Runner, lending
from surveymill.index.linearisation import PanelForms, all_stages, first_stage
from surveymill.index.rows import RowWriter
from surveymill.index.samples import IndexSamples
from surveymill.index.schemes import PanelReplicates, jackknife
from surveymill.index.sums import Grain, ImputationGroups, PriceSeries, Sums
from surveymill.index.systematic_groups import DEFAULT_GROUPS, cell_sets, systematic_groups
from surveymill.sampling.replicates import replicate_note
from surveymill.sampling.units import lonely_rules
from surveymill.spec import Variance

# Linearising a cell that borrows a movement takes values for each item of its lenders, all in memory.
_MOST_BORROWED = 1_200_000
Steps = list[WaveStep]
_TOO_LARGE = "this method's se can be several times too large"
_MOST_PARTS, _LEAST_PER_PART = 16, 50


@dataclass(frozen=True)
class LinearJob:
    """A part for each wave, or for a few of a long span, so that few linearised values are in memory."""

    writer: RowWriter
    variances: Callable[[FigureSet], list[Floats]]

    @property
    def label(self) -> str:
        return self.writer.label

    @property
    def parts(self) -> int:
        return min(len({figure.t for figure in self.writer.table.figures}), _MOST_PARTS)

    def run(self, part: int) -> list[Floats]:
        table = self.writer.table
        waves = np.array_split(sorted({figure.t for figure in table.figures}), self.parts)[part].tolist()
        return self.variances(replace(table, figures=[one for one in table.figures if one.t in waves]))

    def finish(self, results: Sequence[list[Floats]]) -> list[Row]:
        return self.writer.rows([variance for result in results for variance in result])


@dataclass(frozen=True)
class UnsampledJob:
    """For prices that are no probability sample."""

    writer: RowWriter
    parts = 1

    @property
    def label(self) -> str:
        return self.writer.label

    def run(self, part: int) -> None:
        pass

    def finish(self, results: Sequence[None]) -> list[Row]:
        table = self.writer.table
        return self.writer.rows(
            [np.zeros(len(table.hierarchies[one.hierarchy].codes)) for one in table.figures]
        )


@dataclass(frozen=True)
class InFull:
    """Replicates that vary every cell."""

    runner: Runner
    replicates: PanelReplicates

    def run(self, replicates: Ints) -> ReplicateLevels:
        return self.runner.run(self.replicates.multipliers(replicates)[self.runner.sums.psu_cells.psu])


@dataclass(frozen=True)
class ReplicateJob:
    """Σ scale × (replicate - full sample)², where each replicate imputes and chains afresh."""

    writer: RowWriter
    cells: InFull | CellwiseReplicates

    @property
    def label(self) -> str:
        return self.writer.label

    @property
    def parts(self) -> int:
        return min(max(math.ceil(len(self.cells.replicates.scale) / _LEAST_PER_PART), 1), _MOST_PARTS)

    def run(self, part: int) -> tuple[list[Floats], Ints]:
        """The part's share of each variance, and the number of its replicates that empty each cell."""
        table, runner, scale = self.writer.table, self.cells.runner, self.cells.replicates.scale
        replicates = np.array_split(np.arange(len(scale)), self.parts)[part]
        estimates = [plain(one.values) for one in table.compute(between(self.writer.levels))]
        variances = [np.zeros(len(estimate)) for estimate in estimates]
        emptied = np.zeros(runner.sums.cells, dtype=int)
        size = sum(map(len, estimates)) if isinstance(self.cells, CellwiseReplicates) else 0
        in_blocks = list(blocks(len(replicates), size or len(runner.sums.psu_cells.cell) // 2))
        for block in tracked("Replicates", in_blocks):
            run = self.cells.run(replicates[block])
            emptied += run.emptied.sum(axis=1)
            computed = table.compute(between(dict(zip(table.waves, run.levels, strict=True))))
            for variance, estimate, one in zip(variances, estimates, computed, strict=True):
                variance += np.square(plain(one.values) - estimate) @ scale[replicates[block]]
        return variances, emptied

    def finish(self, results: Sequence[tuple[list[Floats], Ints]]) -> list[Row]:
        variances = [
            np.sum(shares, axis=0) for shares in zip(*(shares for shares, _ in results), strict=True)
        ]
        emptied, total = np.sum([counts for _, counts in results], axis=0), len(self.cells.replicates.scale)
        notes = {
            cell: f"in {emptied[cell]:,} of {counted(total, 'replicate')} the cell lost all the prices "
            "of a wave, and moved with its parent"
            for cell in np.flatnonzero(emptied).tolist()
        }
        return self.writer.rows(variances, notes)


@dataclass(frozen=True)
class IndexVariance:
    """Replicates by one of the schemes that surveys use. The other methods say where they differ."""

    variance: Variance
    samples: IndexSamples

    grain: ClassVar[Grain] = "psu"  # how finely it needs the sums
    follows_rotation = False
    fixes_weights = False  # whether its theory takes the aggregation weights as constants
    formula = ""  # the only one that it suits

    def within_reach(self, series: PriceSeries, priced: Flags, cells: IndexCells) -> "IndexVariance":
        """Itself, or the method that stands in for it on these prices."""
        return self

    def lonely_rules(self) -> list[list[Rule]]:
        """For each panel."""
        like = self.variance if self.variance.facts.linearises else Variance(method="jackknife")
        return [lonely_rules(self.samples.db, design, [like]) for design in self.samples.designs]

    def forms(self, sums: Sums) -> PanelForms:
        return first_stage(self.samples.designs, sums.psu_cells, self.variance.fpc)

    def most_df(self, sums: Sums, tree: Tree) -> Floats | float:
        """For each node, if its replicates give fewer degrees of freedom than the design does."""
        return np.inf

    def note(self, groups: ImputationGroups) -> str:
        """What its standard errors leave out."""
        return replicate_note(self.samples.designs[-1], self.variance)

    def job(self, sums: Sums, steps: Steps, forms: PanelForms, writer: RowWriter) -> VarianceJob:
        waves = writer.table.waves
        levels = np.array([plain(steps[t].level)[:, 0] for t in waves])
        priced = np.array([step.priced[:, 0] for step in steps])
        imputed = np.array([plain(step.imputed)[:, 0] for step in steps])
        return ReplicateJob(writer, self._replicates(Runner(sums, waves, levels, priced, imputed)))

    def _replicates(self, runner: Runner) -> InFull | CellwiseReplicates:
        return InFull(runner, PanelReplicates(self.samples.designs, self.variance, self._order()))

    def _order(self) -> Floats | None:
        if not self.variance.order:
            return None
        units = self.samples.panels[0].units
        column = units.rows.table.column(self.variance.order, "variance.order")
        enforce(units.db, units.rows.number(column, "variance.order"))
        sql = query(
            "index/unit_order", place=column.number(), sample=units.rows.table.relation, **units.fragments
        )
        return units.db.arrays(sql)["place"]


class IndexBootstrap(IndexVariance):
    follows_rotation = True


class IndexJackknife(IndexVariance):
    follows_rotation = True

    def _replicates(self, runner: Runner) -> CellwiseReplicates:
        return CellwiseReplicates(runner, jackknife(self.samples.designs, self.variance.fpc))


class SystematicGroups(IndexVariance):
    follows_rotation = fixes_weights = True

    def most_df(self, sums: Sums, tree: Tree) -> Floats:
        sets = summing(cell_sets(self.samples.designs, sums), sums.cells)
        return np.asarray(
            (tree.members @ sets.T).count_nonzero(axis=1) * ((self.variance.groups or DEFAULT_GROUPS) - 1.0)
        )

    def _replicates(self, runner: Runner) -> CellwiseReplicates:
        return CellwiseReplicates(runner, systematic_groups(self.samples.designs, runner.sums, self.variance))


class IndexTaylor(IndexVariance):
    follows_rotation = True
    grain = "unit"

    def within_reach(self, series: PriceSeries, priced: Flags, cells: IndexCells) -> IndexVariance:
        lenders, borrowers = lending(cells.whole, cells.methods, priced)
        if borrowers @ (lenders @ np.bincount(series.cell, minlength=priced.shape[1])) <= _MOST_BORROWED:
            return self
        if self.variance.model_fields_set - {"fpc", "df"}:
            raise InputError(
                "Too many cells take the movement of a large parent for their imputation to be linearised. "
                'Set variance.method to "bootstrap", or group the cells under smaller parents.'
            )
        return IndexBootstrap(Variance(method="bootstrap", fpc=self.variance.fpc), self.samples)

    def forms(self, sums: Sums) -> PanelForms:
        return all_stages(self.samples.designs, sums.psu_cells, self.variance.fpc)

    def note(self, groups: ImputationGroups) -> str:
        return ""

    def job(self, sums: Sums, steps: Steps, forms: PanelForms, writer: RowWriter) -> VarianceJob:
        return LinearJob(writer, partial(linearisation.taylor, sums, forms))


class AdjustedRatioBiased(IndexVariance):
    follows_rotation = fixes_weights = True
    formula = "laspeyres"
    grain = "series"

    def lonely_rules(self) -> list[list[Rule]]:
        if any(one.spec.lonely_psu == "adjust" and one.psus.lonely.any() for one in self.samples.designs):
            raise InputError(
                'The method "adjusted-ratio-biased" has no mean to measure a lonely PSU from.\n'
                'Merge its stratum, set design.lonely_psu to "average" or "certainty", or use "taylor".'
            )
        return super().lonely_rules()

    def note(self, groups: ImputationGroups) -> str:
        missed = super().note(groups)
        notes = [missed.replace("replicates miss", "this se misses")] if "fpc" in missed else []
        imputes = (groups.last_t > groups.t + groups.continues).any()
        return "; ".join([*notes, *["the se treats imputed prices as real ones"] * bool(imputes), _TOO_LARGE])

    def job(self, sums: Sums, steps: Steps, forms: PanelForms, writer: RowWriter) -> VarianceJob:
        return LinearJob(writer, partial(linearisation.adjusted_ratio_biased, sums, steps, forms))


_METHODS: dict[str, type[IndexVariance]] = {
    "taylor": IndexTaylor,
    "jackknife": IndexJackknife,
    "bootstrap": IndexBootstrap,
    "adjusted-ratio-biased": AdjustedRatioBiased,
    "systematic-groups": SystematicGroups,
    **dict.fromkeys(("group-jackknife", "brr", "successive-differences"), IndexVariance),
}


def method_of(calendar: Calendar, samples: IndexSamples, cells: IndexCells) -> IndexVariance:
    """The spec's method, if it suits the index."""
    variance, name = calendar.variance, calendar.variance.method
    if not (method := _METHODS.get(name)):
        raise InputError(f'The variance method "{name}" does not suit an index. Use {", ".join(_METHODS)}.')
    if variance.joint:
        raise InputError(
            "variance.joint does not apply to an index. Remove it, or give design.joint_probabilities."
        )
    if variance.df == "satterthwaite" or variance.residuals != "plain":
        raise InputError(
            'An index takes neither variance.residuals nor df = "satterthwaite". Give them to each '
            '[[estimate]], and set variance.df to "domain", "design" or a number.'
        )
    formulas = {one.formula for methods in cells.methods for one in methods.kinds if one.quotes}
    if method.formula and any(one.is_direct.any() for one in cells.methods):
        raise InputError(
            f'The method "{name}" suits neither base_price nor omitted '
            "prices. Use taylor, jackknife or bootstrap."
        )
    if method.formula and formulas - {FORMULAS[method.formula]}:
        raise InputError(
            f'The method "{name}" is for a {method.formula.title()} index. Use taylor, jackknife '
            "or bootstrap."
        )
    if len(samples.panels) > 1 and not method.follows_rotation:
        able = ", ".join(other for other, one in _METHODS.items() if one.follows_rotation)
        raise InputError(f'The variance method "{name}" cannot follow a sample that rotates. Use {able}.')
    return method(variance, samples)
