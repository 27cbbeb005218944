"""Variances by linearisation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from surveymill.core.results import Row
from surveymill.sampling.quadratic_forms import Form
from surveymill.sampling.taylor import has_overlap_form, overlap_form, taylor_form
from surveymill.survey.figures import LazyScores, Series
from surveymill.survey.rows import assemble
from surveymill.survey.variance.caution import HIGH_LEVERAGE, Leverage
from surveymill.survey.variance.precision import Precision, correlation
from surveymill.survey.variance.refinement import refined

_MOST_PARTS = 8

# The forms that estimates of one method share, by the lags of their two waves.
Forms = dict[tuple[int, int], Form]


@dataclass(frozen=True)
class TaylorJob:
    series: list[Series]
    label: str = "taylor"
    _forms: Forms = field(default_factory=dict, compare=False, repr=False)
    _leverages: dict[int, Leverage | None] = field(default_factory=dict, compare=False, repr=False)

    @property
    def parts(self) -> int:
        return min(len(self.series), _MOST_PARTS)

    def run(self, part: int) -> list[Row]:
        mine = self.series[part :: self.parts]
        return [row for series in mine for row in assemble(series, self._precision(series))]

    def finish(self, results: Sequence[list[Row]]) -> list[Row]:
        return [row for rows in results for row in rows]

    def precisions(self) -> list[Precision]:
        return list(map(self._precision, self.series))

    def _precision(self, series: Series) -> Precision:
        scores = LazyScores(series)
        found = linearised(series, scores, self._forms)
        if series.wants_matrix:
            found.matrix = self._forms[0, 0].matrix(scores[0])
        found = refined(series, found, scores)
        for lag, figures in () if series.with_leverage else series.waves.items():
            if lag not in self._leverages:
                self._leverages[lag] = Leverage.of(figures, series.variance.fpc)
            if leverage := self._leverages[lag]:
                found.doubts[lag][HIGH_LEVERAGE] = leverage.is_high(figures, scores[lag]) & (
                    found.variance[lag] > 0
                )
        return found


def linearised(series: Series, scores: LazyScores, forms: Forms | None = None) -> Precision:
    fpc, known = series.variance.fpc, {} if forms is None else forms

    def form(a: int, b: int) -> Form:
        if (a, b) not in known:
            one, other = series.waves[a].design, series.waves[b].design
            known[a, b] = taylor_form(one, fpc) if one is other else overlap_form(one, other, fpc)
        return known[a, b]

    found = Precision({lag: form(lag, lag).variance(scores[lag]) for lag in series.waves})
    designs = {lag: figures.design for lag, figures in series.waves.items()}
    if not all(has_overlap_form(designs[a], designs[b]) for a, b in series.covarying):
        # Brewer's approximation gives the correlations, which then scale Yates and Grundy's variances.
        waves = {
            lag: replace(one, design=replace(one.design, pairs=None)) for lag, one in series.waves.items()
        }
        found.correlation = linearised(replace(series, waves=waves), scores).correlation
        return found
    for a, b in series.covarying:
        covariance = series.covariance(form(a, b), scores, a, b)
        found.correlation[a, b] = correlation(
            covariance, *(series.aligned(lag, found.variance[lag]) for lag in (a, b))
        )
    return found
