"""Quantiles: the smallest value whose weighted share reaches each probability."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import Keys, RequiredTotals, WaveColumns, variable_of
from surveymill.survey.statistics.distribution import TIE, Distribution


class Quantiles(Distribution):
    """Variances are those of the share at the quantile; Woodruff's (1952) interval turns them back."""

    name = "quantile"
    title = "Quantiles of {variable}"
    term_heading = "Probability"
    has_pivot = True

    def __init__(self, keys: Keys, totals: Floats, probabilities: list[float]) -> None:
        super().__init__(keys, totals)
        self.terms = [repr(probability) for probability in probabilities]
        self.quantiles = self._invert(np.tile(probabilities, (keys.domains, 1)))
        self.at_or_below = self.values[:, None] <= self.quantiles[self.domain]

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        build = partial(cls, probabilities=estimate.probabilities)
        return RequiredTotals(["1"], build, category=variable_of(estimate, wave))

    @property
    def estimate(self) -> Floats:
        return self.quantiles.ravel()

    def _shares(self, weights: Floats) -> Floats:
        """Figures × replicates, from used keys × replicates."""
        below = [self.by_domain @ (weights * counted[:, None]) for counted in self.at_or_below.T]
        with np.errstate(all="ignore"):
            shares = np.stack(below, axis=1) / (self.by_domain @ weights)[:, None, :]
        return np.asarray(shares.reshape(self.quantiles.size, weights.shape[1]))

    # A larger share below a fixed value means a smaller quantile, hence the signs.
    def linearise(self, sums: Sequence[Any]) -> Any:
        return sums[0] @ self._gradient(-self._share_slopes(self.at_or_below))

    def deviations(self, replicated: Floats) -> Floats:
        return self._shares(self.weights[:, None]) - self._shares(replicated[0, self.used])

    def spread(self, se: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
        share = self._shares(self.weights[:, None])[:, 0]
        low, high = (
            self._invert((share + sign * t * se).reshape(self.quantiles.shape)).ravel() for sign in (-1, 1)
        )
        # At the largest value the share is 1 in every sample, which says nothing of how that value varies.
        unknown = np.where(share > 1 - TIE, np.nan, 1)
        return np.where(se == 0, 0, (high - low) / (2 * t)) * unknown, low * unknown, high * unknown


class Median(Quantiles):
    name = "median"
    title = "Median of {variable}"

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        return super().required_totals(estimate.model_copy(update={"probabilities": [0.5]}), wave)
