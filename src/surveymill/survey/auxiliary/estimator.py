"""What an estimator with a theory of its own is, and the job that runs one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.columns import Column
from surveymill.core.errors import quoted
from surveymill.core.results import Row
from surveymill.core.rules import Rule
from surveymill.spec import GENERAL_METHODS, Estimate, Variance
from surveymill.spec.survey import Spec
from surveymill.survey.auxiliary import asok_sukhatme
from surveymill.survey.auxiliary.known import Known
from surveymill.survey.auxiliary.strata import Strata
from surveymill.survey.figures import Series
from surveymill.survey.rows import assemble
from surveymill.survey.statistics.base import Keys
from surveymill.survey.statistics.total import Total
from surveymill.survey.variance.precision import Precision
from surveymill.survey.wave import ValidWave, WeightedWave


@dataclass(frozen=True)
class Solution:
    """One value for each figure. `estimate` is given where it is no function of the weighted totals."""

    variance: Floats
    estimate: Floats | None = None
    notes: list[str] = field(default_factory=list)
    note: str = ""


Solver = Callable[[], Solution]  # a partial of a function on sums, so that it pickles


@dataclass(frozen=True)
class Estimator(ABC):
    """It knows what its theory covers. The defaults suit one that needs only the design."""

    estimate: Estimate
    variance: Variance

    alternatives = f"These methods do suit it: {', '.join(GENERAL_METHODS)}."
    works_on_strata = True  # whether it takes each stratum as it was drawn

    @property
    def subject(self) -> str:
        name, statistic = quoted(self.estimate.name), self.estimate.statistic
        return f'the estimate {name} ({statistic}, by the method "{self.variance.method}")'

    @property
    def uses_auxiliary(self) -> bool:
        return self.variance.facts.uses_auxiliary

    def uncovered(self, spec: Spec) -> Iterator[str]:
        """Why its theory does not cover a spec."""
        if self.estimate.changes or self.estimate.averages:
            yield "It has no covariance between waves, which changes and averages need."
        if self.estimate.margins or self.estimate.compare:
            yield "It takes no margins or compare. Give each table an estimate of its own."
        if spec.nonresponse and not self.variance.facts.linearises:
            yield "It assumes full response, but the spec has [nonresponse]."
        if spec.treated_variables or spec.deaths or spec.survey.revision_window is not None:
            yield "It takes no [[impute]], [[winsorise]], [deaths] or survey.revision_window."
        if self.uses_auxiliary and not (spec.auxiliary and spec.auxiliary.variable):
            yield "It needs a variable that is known for the population. Set auxiliary.variable."
        if self.variance.joint:
            yield from asok_sukhatme.uncovered(spec, self.variance)

    def auxiliary(self, wave: ValidWave) -> Column | None:
        return None

    def stratum_rules(self, strata: Strata) -> list[Rule]:
        rules = (
            [strata.weight_rule(self.subject, self.alternatives)] if strata.wave.spec.design.weight else []
        )
        return rules + (strata.element_rules(self.subject, self.alternatives) if strata.x else [])

    @abstractmethod
    def solver(self, wave: WeightedWave, series: Series, strata: Strata, known: Known | None) -> Solver: ...


@dataclass(frozen=True)
class AuxiliaryJob:
    series: Series
    solve: Solver
    parts: int = 1

    @property
    def label(self) -> str:
        return self.series.variance.method

    def run(self, part: int) -> Solution:
        with np.errstate(all="ignore"):
            found = self.solve()
        return replace(found, variance=np.where(np.isfinite(found.variance), found.variance, np.nan))

    def finish(self, results: Sequence[Solution]) -> list[Row]:
        (found,), series = results, self.series
        if found.estimate is not None:
            figures = series.waves[0]
            keys = Keys(np.arange(len(figures.domains)), len(figures.domains), figures.domain_n)
            series = replace(series, waves={0: replace(figures, statistic=Total(keys, found.estimate[None]))})
        notes = {"level": found.notes} if found.notes else {}
        return assemble(series, Precision({0: found.variance}, notes=notes, note=found.note))
