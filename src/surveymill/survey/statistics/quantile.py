"""Quantiles: the smallest value whose weighted share reaches each probability."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from surveymill.core.arrays import Floats, Sparse, sparse, summing
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import Keys, RequiredTotals, WaveColumns, variable_of
from surveymill.survey.statistics.distribution import TIE, Distribution


class Quantiles(Distribution):
    """Variances are those of the share at the quantile; Woodruff's (1952) interval turns them back."""

    name = "quantile"
    title = "Quantiles of {variable}"
    term_heading = "Probability"
    has_pivot = True
    pooling: Sparse

    def __init__(self, keys: Keys, totals: Floats, probabilities: list[float]) -> None:
        super().__init__(keys, totals)
        self.terms = [repr(probability) for probability in probabilities]
        self.quantiles = self._invert(np.tile(probabilities, (keys.domains, 1)))
        self.at_or_below = self.values[:, None] <= self.quantiles[self.domain]
        # Values that lie between the same two quantiles of a domain count alike in every share.
        changes = np.diff(self.at_or_below, axis=0, prepend=self.at_or_below[:1]).any(axis=1)
        is_first = changes | (np.diff(self.domain, prepend=-1) > 0)
        self._first, pool = np.flatnonzero(is_first), np.cumsum(is_first) - 1
        self.pooling = sparse(np.ones(len(pool)), self.used, pool, (len(keys.domain), len(self._first)))

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        build = partial(cls, probabilities=estimate.probabilities)
        return RequiredTotals(["1"], build, category=variable_of(estimate, wave))

    @property
    def estimate(self) -> Floats:
        return self.quantiles.ravel()

    def _shares(self, weights: Floats) -> Floats:
        """Figures × replicates, from pools × replicates."""
        by_domain = summing(self.domain[self._first], self.keys.domains)
        below = [by_domain @ (weights * counted[:, None]) for counted in self.at_or_below[self._first].T]
        with np.errstate(all="ignore"):
            shares = np.stack(below, axis=1) / (by_domain @ weights)[:, None, :]
        return np.asarray(shares.reshape(self.quantiles.size, weights.shape[1]))

    @cached_property
    def _own_shares(self) -> Floats:
        return self._shares((self.totals[:1] @ self.pooling).T)

    # A larger share below a fixed value means a smaller quantile, hence the signs.
    def linearise(self, sums: Sequence[Any]) -> Any:
        return sums[0] @ self._gradient(-self._share_slopes(self.at_or_below))

    def deviations(self, replicated: Floats) -> Floats:
        return self._own_shares - self._shares(replicated[0])

    def spread(self, se: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
        share = self._own_shares[:, 0]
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
