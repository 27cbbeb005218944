"""The variance job of an estimate that uses one of the papers' estimators."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.results import Row
from surveymill.survey.figures import Series
from surveymill.survey.rows import Precision, assemble
from surveymill.survey.statistics.base import Keys
from surveymill.survey.statistics.total import Total


@dataclass(frozen=True)
class Solution:
    """One value for each figure. `estimate` is given where it is no function of the weighted totals."""

    variance: Floats
    estimate: Floats | None = None
    notes: list[str] = field(default_factory=list)
    note: str = ""


@dataclass(frozen=True)
class PaperJob:
    series: Series
    solve: Callable[[], Solution]  # a partial of a function on sums, so that it pickles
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
