"""Statistics of a whole distribution. Their totals are the weights of each distinct value in a domain."""

import numpy as np

from surveymill.core.arrays import Floats, Ints, Sparse, sparse, summing
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import Keys, RequiredTotals, Statistic, WaveColumns, variable_of

# Equal weights give shares that are exactly p, but for rounding.
TIE = 1e-11


def first_reaching(shares: Floats, probabilities: Floats) -> Ints:
    """The first place at which a cumulative share reaches each probability."""
    highest_so_far = np.maximum.accumulate(shares)  # negative weights can make a share fall
    return np.minimum(np.searchsorted(highest_so_far, probabilities - TIE), len(shares) - 1)


class Distribution(Statistic):
    undefined = "the weights add up to zero"

    def __init__(self, keys: Keys, totals: Floats) -> None:
        super().__init__(keys, totals)
        assert keys.category is not None
        self.used = np.flatnonzero((keys.domain >= 0) & (keys.n > 0))
        self.domain = keys.domain[self.used]
        self.values = keys.category[self.used]
        self.weights = totals[0, self.used]
        self.by_domain = summing(self.domain, keys.domains)
        self.population = self.by_domain @ self.weights
        self.edges = np.searchsorted(self.domain, np.arange(keys.domains + 1))

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        return RequiredTotals(["1"], cls, category=variable_of(estimate, wave))

    def _invert(self, probabilities: Floats) -> Floats:
        quantiles = np.full(probabilities.shape, np.nan)
        for domain in np.flatnonzero(self.population > 0):
            keys = slice(self.edges[domain], self.edges[domain + 1])
            shares = np.cumsum(self.weights[keys]) / self.population[domain]
            quantiles[domain] = self.values[keys][first_reaching(shares, probabilities[domain])]
        return np.where((probabilities >= 0) & (probabilities <= 1 + TIE), quantiles, np.nan)

    def _gradient(self, slopes: Floats) -> Sparse:
        """Keys × figures, from used keys × terms."""
        terms = slopes.shape[1]
        columns = self.domain[:, None] * terms + np.arange(terms)
        shape = (len(self.keys.domain), self.keys.domains * terms)
        return sparse(
            np.where(np.isfinite(slopes), slopes, 0).ravel(),
            np.repeat(self.used, terms),
            columns.ravel(),
            shape,
        )

    def _share_slopes(self, counted: np.ndarray) -> Floats:
        """The derivative of a domain's share of the keys counted, by each key's weight."""
        with np.errstate(all="ignore"):
            share = self.by_domain @ (counted * self.weights[:, None]) / self.population[:, None]
            return np.asarray((counted - share[self.domain]) / self.population[self.domain, None])
