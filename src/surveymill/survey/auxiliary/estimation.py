"""The papers' part in the estimation of a wave: their sources, their rules and their jobs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial

from surveymill.core.arrays import Floats
from surveymill.core.columns import Column
from surveymill.core.errors import InputError
from surveymill.core.rules import Rule
from surveymill.inputs.sources import Inputs, Source
from surveymill.sampling.design import Design
from surveymill.spec import Spec
from surveymill.spec.estimate import Estimate
from surveymill.survey.auxiliary import asok_sukhatme, higher_level
from surveymill.survey.auxiliary.adjusted_jackknife import adjusted_jackknife
from surveymill.survey.auxiliary.applicability import alternatives, is_greg, subject, uses_auxiliary
from surveymill.survey.auxiliary.basak import basak, slope_scores
from surveymill.survey.auxiliary.combined import combined
from surveymill.survey.auxiliary.greg import GregSums, GregTerms, calibration_variable
from surveymill.survey.auxiliary.job import PaperJob, Solution
from surveymill.survey.auxiliary.known import Known
from surveymill.survey.auxiliary.population import Population, auxiliary_source, psus_drawn
from surveymill.survey.auxiliary.regressions import regressions, stratum_sums
from surveymill.survey.auxiliary.separate import separate
from surveymill.survey.auxiliary.strata import Strata
from surveymill.survey.figures import Series
from surveymill.survey.statistics.stratified_means import STRATIFIED_MEANS
from surveymill.survey.totals import tabulate
from surveymill.survey.variance.taylor import linearised
from surveymill.survey.wave import ValidWave, WeightedWave


def _needs_population(spec: Spec, estimate: Estimate) -> bool:
    variance = spec.variance_of(estimate)
    return uses_auxiliary(estimate, variance) or variance.joint is not None


def paper_sources(spec: Spec, wave: str) -> list[Source]:
    needed = spec.auxiliary and any(_needs_population(spec, estimate) for estimate in spec.estimate)
    return [auxiliary_source(spec, wave)] if needed else []


class PaperEstimates:
    """Estimates that differ only in their method share their queries."""

    def __init__(self, wave: ValidWave, inputs: Inputs) -> None:
        self.wave, self.spec, self.inputs = wave, wave.spec, inputs
        self.estimates = [
            estimate for estimate in self.spec.estimate if not self.spec.variance_of(estimate).is_general
        ]
        self._strata: dict[tuple[object, ...], Strata] = {}
        self._terms: dict[tuple[Strata, Column], GregTerms] = {}
        self._sums: dict[tuple[Strata, Column], dict[str, Floats]] = {}

    def rules(self) -> Iterator[list[Rule]]:
        """Two rounds: the values row by row, then the strata. After them the population is checked."""
        of_values = [rule for estimate in self.spec.estimate for rule in self._value_rules(estimate)]
        yield list({rule.name: rule for rule in of_values}.values())
        yield [rule for estimate in self.estimates for rule in self._stratum_rules(estimate)]
        for estimate in self.estimates:
            if _needs_population(self.spec, estimate):
                self._known(estimate)

    def jobs(self, wave: WeightedWave) -> list[PaperJob]:
        figures, confidence = tabulate(wave, self.estimates), self.spec.survey.confidence
        every = (
            Series(one, self.spec.variance_of(one), confidence, {0: figures[one.name]}, True)
            for one in self.estimates
        )
        return [PaperJob(series, self._solver(wave, series)) for series in every]

    def _solver(self, wave: WeightedWave, series: Series) -> Callable[[], Solution]:
        estimate, variance = series.estimate, series.variance
        if variance.method == "basak":
            return partial(basak, series, slope_scores(wave, series))
        if variance.method == "adjusted-jackknife":
            return partial(adjusted_jackknife, series)
        if variance.method == "taylor":
            return partial(_linearised, series, self._design(estimate))
        y = self.wave.table.column(estimate.variable or "", "variable")
        solver = (
            self._stratified_mean if estimate.statistic in STRATIFIED_MEANS else partial(self._greg, wave)
        )
        return solver(series, self._strata_of(estimate), y)

    def _greg(self, wave: WeightedWave, series: Series, strata: Strata, y: Column) -> Callable[[], Solution]:
        estimate, variance = series.estimate, series.variance
        if (strata, y) not in self._terms:
            self._terms[strata, y] = GregTerms(strata, y, wave.weights.rows)
        sums = GregSums(self._terms[strata, y], self._design(estimate), series)
        blocks = sums.blocks(self._known(estimate) if uses_auxiliary(estimate, variance) else None)
        note = asok_sukhatme.NOTE if variance.joint else ""
        return partial(higher_level.solve, blocks, variance, note=note)

    def _stratified_mean(self, series: Series, strata: Strata, y: Column) -> Callable[[], Solution]:
        if (strata, y) not in self._sums:
            self._sums[strata, y] = stratum_sums(strata, y)
        fitted = regressions(strata, self._sums[strata, y], self._known(series.estimate), series)
        if series.estimate.statistic == "separate-regression":
            return partial(separate, fitted, series.variance)
        return partial(combined, fitted, series.estimate.statistic == "combined-ratio", series.variance)

    def _design(self, estimate: Estimate) -> Design:
        if not self.spec.variance_of(estimate).joint:
            return self.wave.design
        known = self._known(estimate)
        return asok_sukhatme.with_pairs(self.wave.design, known["sum_p2"], known["sum_p3"])

    @cached_property
    def _population(self) -> Population:
        return Population(self.wave, self.inputs)

    def _known(self, estimate: Estimate) -> Known:
        variance = self.spec.variance_of(estimate)
        return self._population.known(self._strata_of(estimate), variance, uses_auxiliary(estimate, variance))

    def _auxiliary(self, estimate: Estimate) -> Column | None:
        variance, auxiliary = self.spec.variance_of(estimate), self.spec.auxiliary
        if estimate.statistic in STRATIFIED_MEANS and auxiliary:
            return self.wave.table.column(auxiliary.variable or "", "auxiliary.variable")
        return calibration_variable(self.wave, estimate, variance) if is_greg(estimate, variance) else None

    def _strata_of(self, estimate: Estimate) -> Strata:
        plan, x = self.wave.estimates[estimate.name], self._auxiliary(estimate)
        return self._strata.setdefault((*plan.by, plan.where, x), Strata(self.wave, plan, x))

    def _value_rules(self, estimate: Estimate) -> list[Rule]:
        rows, cells, plan = self.wave.rows, self.wave.cells, self.wave.estimates[estimate.name]
        if x := self._auxiliary(estimate):
            rules = [rows.numeric(x), rows.complete(x, "auxiliary variable", numeric=True)]
            otherwise = alternatives(estimate)
        elif estimate.statistic == "slope":
            rules, otherwise = [], 'The statistic "regression" leaves incomplete rows out.'
        else:
            return []
        used = f"{cells.responds} and {cells.weighs} and coalesce({plan.where}, false)"
        remedy = f"The theory of {subject(estimate, self.spec.variance_of(estimate))} needs them. {otherwise}"
        for column in plan.numbers:
            complete = rows.complete(column, "variable", used, numeric=True)
            rules.append(replace(complete, name=f"{complete.name} ({estimate.name})", remedy=remedy))
        return rules

    def _stratum_rules(self, estimate: Estimate) -> list[Rule]:
        variance = self.spec.variance_of(estimate)
        if variance.method == "basak":
            return []
        strata, named, otherwise = (
            self._strata_of(estimate),
            subject(estimate, variance),
            alternatives(estimate),
        )
        self._refuse_borrowing(named, otherwise)
        if variance.method == "taylor":
            return []
        rules = [strata.weight_rule(named, otherwise)] if self.spec.design.weight else []
        if strata.x:
            rules += strata.element_rules(named, otherwise)
        if estimate.statistic == "separate-regression":
            too_few = "sampled < least(3, population) and domain_key != 'out'"
            problem = f"a line fits fewer than three units exactly, so {named} has no variance"
            rules.append(strata.rule("three units a stratum", too_few, problem, f"Merge strata. {otherwise}"))
        return rules

    def _refuse_borrowing(self, named: str, otherwise: str) -> None:
        design = self.spec.design
        borrows = design.lonely_psu != "certainty" and (psus_drawn(self.wave) == 1).any()
        if design.merge_strata or borrows:
            key = (
                "design.merge_strata" if design.merge_strata else f'design.lonely_psu = "{design.lonely_psu}"'
            )
            raise InputError(
                f"{key} lets a stratum of {self.wave.table.label} borrow from others, but {named} works on "
                'each stratum as it was drawn.\nSet design.lonely_psu to "certainty", under which a stratum '
                f"of one PSU adds no variance. {otherwise}"
            )


def _linearised(series: Series, design: Design) -> Solution:
    """For a total this is Arnab and Arcos's (2.6)."""
    paired = replace(series, waves={0: replace(series.waves[0], design=design)})
    return Solution(linearised(paired).variance[0], note=asok_sukhatme.NOTE)
