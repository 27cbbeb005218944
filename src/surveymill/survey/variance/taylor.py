"""Variances by linearisation."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.results import Row
from surveymill.sampling.quadratic_forms import Form
from surveymill.sampling.taylor import has_overlap_form, overlap_form, taylor_form
from surveymill.survey.figures import Series
from surveymill.survey.rows import Precision, assemble

_MOST_PARTS = 8

# The forms that estimates of one method share, by the lags of their two waves.
Forms = dict[tuple[int, int], Form]


@dataclass(frozen=True)
class TaylorJob:
    series: list[Series]
    label: str = "taylor"
    _forms: Forms = field(default_factory=dict, compare=False, repr=False)

    @property
    def parts(self) -> int:
        return min(len(self.series), _MOST_PARTS)

    def run(self, part: int) -> list[Row]:
        mine = self.series[part :: self.parts]
        return [row for series in mine for row in assemble(series, linearised(series, self._forms))]

    def finish(self, results: Sequence[list[Row]]) -> list[Row]:
        return [row for rows in results for row in rows]


def linearised(series: Series, forms: Forms | None = None) -> Precision:
    fpc, known = series.variance.fpc, {} if forms is None else forms

    def form(a: int, b: int) -> Form:
        if (a, b) not in known:
            one, other = series.waves[a].design, series.waves[b].design
            known[a, b] = taylor_form(one, fpc) if a == b else overlap_form(one, other, fpc)
        return known[a, b]

    scores = {lag: figures.scores() for lag, figures in series.waves.items()}
    found = Precision({lag: form(lag, lag).variance(scores[lag]) for lag in scores})
    designs = {lag: figures.design for lag, figures in series.waves.items()}
    if not all(has_overlap_form(designs[a], designs[b]) for a, b in series.covarying):
        # Brewer's approximation gives the correlations, which then scale Yates and Grundy's variances.
        waves = {
            lag: replace(one, design=replace(one.design, pairs=None)) for lag, one in series.waves.items()
        }
        found.correlation = linearised(replace(series, waves=waves)).correlation
        return found
    for a, b in series.covarying:
        both = np.flatnonzero((series.places[a] >= 0) & (series.places[b] >= 0))
        covariance = np.zeros(len(series.places[0]))
        covariance[both] = form(a, b).covariance(
            *(scores[lag].take(series.places[lag][both]) for lag in (a, b))
        )
        found.correlation[a, b] = correlation(
            covariance, *(series.aligned(lag, found.variance[lag]) for lag in (a, b))
        )
    return found


def correlation(covariance: Floats, one: Floats, other: Floats) -> Floats:
    product = one * other
    return covariance / np.sqrt(np.where(product > 0, product, np.inf))
