"""Variances by linearisation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from surveymill.arrays import Floats
from surveymill.estimation.assemble import Precision, assemble
from surveymill.estimation.figures import Series
from surveymill.results import Row
from surveymill.variance.taylor import overlap_form, taylor_form

_MOST_PARTS = 8


@dataclass(frozen=True)
class TaylorJob:
    series: list[Series]
    label: str = "taylor"

    @property
    def parts(self) -> int:
        return min(len(self.series), _MOST_PARTS)

    def run(self, part: int) -> list[Row]:
        return [
            row for series in self.series[part :: self.parts] for row in assemble(series, linearised(series))
        ]

    def finish(self, results: Sequence[list[Row]]) -> list[Row]:
        return [row for rows in results for row in rows]


def linearised(series: Series) -> Precision:
    fpc = series.variance.fpc
    scores = {lag: figures.scores() for lag, figures in series.waves.items()}
    found = Precision(
        {lag: taylor_form(series.waves[lag].design, fpc).variance(scores[lag]) for lag in scores}
    )
    for a, b in series.covarying:
        both = np.flatnonzero((series.places[a] >= 0) & (series.places[b] >= 0))
        form = overlap_form(series.waves[a].design, series.waves[b].design, fpc)
        covariance = np.zeros(len(series.places[0]))
        covariance[both] = form.covariance(*(scores[lag].take(series.places[lag][both]) for lag in (a, b)))
        found.correlation[a, b] = correlation(
            covariance, *(series.aligned(lag, found.variance[lag]) for lag in (a, b))
        )
    return found


def correlation(covariance: Floats, one: Floats, other: Floats) -> Floats:
    product = one * other
    return covariance / np.sqrt(np.where(product > 0, product, np.inf))
