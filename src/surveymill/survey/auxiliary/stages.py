"""The part of a wave's estimation that goes by the estimators of this package."""

from collections.abc import Iterator
from functools import cached_property

from surveymill.core.errors import InputError
from surveymill.core.rules import Rule, distinct
from surveymill.inputs.sources import Inputs, Source
from surveymill.spec import Estimate, Spec, Variance
from surveymill.survey.auxiliary.adjusted_jackknife import AdjustedJackknife, ApproximatedPairs
from surveymill.survey.auxiliary.estimator import AuxiliaryJob, Estimator
from surveymill.survey.auxiliary.greg import Greg
from surveymill.survey.auxiliary.known import Known
from surveymill.survey.auxiliary.population import KnownPopulation, auxiliary_source, psus_drawn
from surveymill.survey.auxiliary.slope import Basak
from surveymill.survey.auxiliary.strata import Strata
from surveymill.survey.auxiliary.stratified_means import (
    CombinedRatioMean,
    CombinedRegressionMean,
    SeparateRegressionMean,
)
from surveymill.survey.figures import Series
from surveymill.survey.totals import tabulate
from surveymill.survey.wave import ValidWave, WeightedWave

BY_STATISTIC: dict[str, type[Estimator]] = {
    "combined-regression": CombinedRegressionMean,
    "combined-ratio": CombinedRatioMean,
    "separate-regression": SeparateRegressionMean,
}
_BY_METHOD: dict[str, type[Estimator]] = {
    "adjusted-jackknife": AdjustedJackknife,
    "basak": Basak,
    "taylor": ApproximatedPairs,
}


def estimator_of(estimate: Estimate, variance: Variance) -> Estimator | None:
    """None where a general method serves."""
    kind = BY_STATISTIC.get(estimate.statistic) or _BY_METHOD.get(variance.method, Greg)
    return None if variance.is_general else kind(estimate, variance)


def _estimators(spec: Spec) -> list[Estimator]:
    return [found for one in spec.estimate if (found := estimator_of(one, spec.variance_of(one)))]


def population_sources(spec: Spec, wave: str) -> list[Source]:
    needed = spec.auxiliary and any(one.uses_auxiliary or one.variance.joint for one in _estimators(spec))
    return [auxiliary_source(spec, wave)] if needed else []


def check_scope(spec: Spec) -> None:
    faults = []
    for one in _estimators(spec):
        if reasons := "".join(f"  - {reason}\n" for reason in one.uncovered(spec)):
            faults.append(
                f"The theory of {one.subject} does not cover this spec:\n{reasons}{one.alternatives}"
            )
    if faults:
        raise InputError("\n\n".join(faults))


class AuxiliaryEstimates:
    def __init__(self, wave: ValidWave, inputs: Inputs) -> None:
        self.wave, self.inputs, self.estimators = wave, inputs, _estimators(wave.spec)
        self._strata: dict[tuple[object, ...], Strata] = {}

    def rules(self) -> Iterator[list[Rule]]:
        """Two rounds: the values row by row, then the strata. After them the population is checked."""
        yield distinct(rule for one in self.estimators for rule in self._value_rules(one))
        on_strata = [one for one in self.estimators if one.works_on_strata]
        for one in on_strata:
            self._refuse_borrowing(one)
        yield [rule for one in on_strata for rule in one.stratum_rules(self._strata_of(one))]
        for one in self.estimators:
            self._known(one)

    def jobs(self, wave: WeightedWave) -> Iterator[AuxiliaryJob]:
        figures = tabulate(wave, [one.estimate for one in self.estimators])
        for one in self.estimators:
            waves = {0: figures[one.estimate.table]}
            series = Series(one.estimate, one.variance, wave.spec.survey.confidence, waves, independent=True)
            yield AuxiliaryJob(series, one.solver(wave, series, self._strata_of(one), self._known(one)))

    @cached_property
    def _population(self) -> KnownPopulation:
        return KnownPopulation(self.wave, self.inputs)

    def _known(self, one: Estimator) -> Known | None:
        if not (one.uses_auxiliary or one.variance.joint):
            return None
        return self._population.known(self._strata_of(one), one.variance, one.uses_auxiliary)

    def _strata_of(self, one: Estimator) -> Strata:
        resolved, x = self.wave.estimates[one.estimate.table], one.auxiliary(self.wave)
        return self._strata.setdefault((*resolved.by, resolved.where, x), Strata(self.wave, resolved, x))

    def _value_rules(self, one: Estimator) -> list[Rule]:
        if not (x := one.auxiliary(self.wave)):
            return []
        remedy = f"The theory of {one.subject} needs them. {one.alternatives}"
        complete = self.wave.estimates[one.estimate.table].completeness_rules(self.wave.rows, remedy)
        return [*self.wave.rows.number(x, "auxiliary variable"), *complete]

    def _refuse_borrowing(self, one: Estimator) -> None:
        design = self.wave.spec.design
        if design.merge_strata or (design.lonely_psu != "certainty" and (psus_drawn(self.wave) == 1).any()):
            key = "merge_strata" if design.merge_strata else f'lonely_psu = "{design.lonely_psu}"'
            raise InputError(
                f"design.{key} lets a stratum of {self.wave.table.label} borrow from others, but "
                f"{one.subject} works on each stratum as it was drawn.\nSet design.lonely_psu to "
                f'"certainty", under which a stratum of one PSU adds no variance. {one.alternatives}'
            )
