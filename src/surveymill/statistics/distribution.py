"""Statistics of a whole distribution. Their totals are the weights of each distinct value in a domain."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from surveymill.arrays import Floats, Ints, Sparse, sparse, summing
from surveymill.statistics.base import Keys, Statistic

# Equal weights give shares that are exactly p, but for rounding.
_TIE = 1e-11


def _first_reaching(shares: Floats, probabilities: Floats) -> Ints:
    """The first place at which a cumulative share reaches each probability."""
    highest_so_far = np.maximum.accumulate(shares)  # negative weights can make a share fall
    return np.minimum(np.searchsorted(highest_so_far, probabilities - _TIE), len(shares) - 1)


class Distribution(Statistic):
    undefined = "the weights add up to zero"

    def __init__(self, keys: Keys, totals: Floats) -> None:
        super().__init__(keys, totals)
        assert keys.category is not None
        self.used = np.flatnonzero((keys.domain >= 0) & (keys.n > 0))
        self.domain, self.values, self.weights = (
            keys.domain[self.used],
            keys.category[self.used],
            totals[0, self.used],
        )
        self.by_domain = summing(self.domain, keys.domains)
        self.population = self.by_domain @ self.weights
        self.edges = np.searchsorted(self.domain, np.arange(keys.domains + 1))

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


class Quantiles(Distribution):
    """Variances are those of the share at the quantile; Woodruff's (1952) interval turns them back."""

    has_pivot = True

    def __init__(self, keys: Keys, totals: Floats, probabilities: list[float]) -> None:
        super().__init__(keys, totals)
        self.terms = [repr(probability) for probability in probabilities]
        self.quantiles = self._invert(np.tile(probabilities, (keys.domains, 1)))
        self.at_or_below = self.values[:, None] <= self.quantiles[self.domain]

    def _invert(self, probabilities: Floats) -> Floats:
        quantiles = np.full(probabilities.shape, np.nan)
        for domain in np.flatnonzero(self.population > 0):
            keys = slice(self.edges[domain], self.edges[domain + 1])
            shares = np.cumsum(self.weights[keys]) / self.population[domain]
            quantiles[domain] = self.values[keys][_first_reaching(shares, probabilities[domain])]
        return np.where((probabilities >= 0) & (probabilities <= 1 + _TIE), quantiles, np.nan)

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
        return np.where(se == 0, 0, (high - low) / (2 * t)), low, high


class Gini(Distribution):
    """Σ Σ w w' |y - y'| / (2 N Y), with the linearisation in Langel and Tillé (2013)."""

    undefined = "the variable adds up to zero or less"

    def _coefficients(self, weights: Floats) -> tuple[Floats, Floats]:
        """The coefficient, and each key's derivative, from used keys × replicates."""
        values = self.values[:, None]
        population, total = self.by_domain @ weights, self.by_domain @ (weights * values)
        distance = values * (2 * self._running(weights) - population[self.domain])
        distance += total[self.domain] - 2 * self._running(weights * values)
        with np.errstate(all="ignore"):
            scale = np.where((population > 0) & (total > 0), population * total, np.nan)
            gini = self.by_domain @ (weights * distance) / (2 * scale)
            growth = 1 / population[self.domain] + values / total[self.domain]
            return gini, distance / scale[self.domain] - gini[self.domain] * growth

    def _running(self, amounts: Floats) -> Floats:
        parts = [np.cumsum(part, axis=0) for part in np.split(amounts, self.edges[1:-1])]
        return np.concatenate(parts)

    @cached_property
    def estimate(self) -> Floats:
        return self._coefficients(self.weights[:, None])[0][:, 0]

    def linearise(self, sums: Sequence[Any]) -> Any:
        return sums[0] @ self._gradient(self._coefficients(self.weights[:, None])[1])

    def deviations(self, replicated: Floats) -> Floats:
        return self._coefficients(replicated[0, self.used])[0] - self.estimate[:, None]


class PovertyRate(Distribution):
    """The share below a fraction of the whole population's median, linearised as in Osier (2009).

    Replicates use the linearisation too, as the jackknife is not consistent for a median.
    """

    is_share = True

    def __init__(self, keys: Keys, totals: Floats, median_share: float) -> None:
        super().__init__(keys, totals)
        assert keys.category is not None
        self.median_share = median_share
        known = np.flatnonzero(keys.n > 0)
        self.everyone = known[np.argsort(keys.category[known], kind="stable")]
        self.all_values, self.all_weights = keys.category[self.everyone], totals[0, self.everyone]
        self.quartiles = np.full(3, np.nan)
        if self.all_weights.sum() > 0:
            shares = np.cumsum(self.all_weights) / self.all_weights.sum()
            self.quartiles = self.all_values[_first_reaching(shares, np.array([0.25, 0.5, 0.75]))]
        self.threshold = median_share * self.quartiles[1]

    @cached_property
    def estimate(self) -> Floats:
        poor = self.by_domain @ (self.weights * (self.values < self.threshold))
        return np.asarray(poor / np.where(self.population > 0, self.population, np.nan))

    @cached_property
    def _bandwidth(self) -> float:
        """Silverman's (1986) rule of thumb (3.31), on the sample size."""
        mean = np.average(self.all_values, weights=self.all_weights)
        deviation = np.sqrt(abs(np.average((self.all_values - mean) ** 2, weights=self.all_weights)))
        robust = (self.quartiles[2] - self.quartiles[0]) / 1.34
        return float(0.9 * (min(deviation, robust) or deviation or 1) * self.keys.n.sum() ** -0.2)

    def linearise(self, sums: Sequence[Any]) -> Any:
        fixed_threshold = sums[0] @ self._gradient(self._share_slopes(self.values[:, None] < self.threshold))
        if np.isnan(self.threshold):
            return fixed_threshold
        median = self.quartiles[1]

        def kernel(values: Floats, at: float) -> Floats:
            return np.asarray(np.exp(-(((values - at) / self._bandwidth) ** 2) / 2))

        below = self.all_values <= median
        slopes = (np.average(below, weights=self.all_weights) - below) / (
            self.all_weights @ kernel(self.all_values, median)
        )
        of_median = sparse(slopes, self.everyone, np.zeros_like(self.everyone), (len(self.keys.domain), 1))
        density = self.by_domain @ (self.weights * kernel(self.values, self.threshold))
        density /= np.where(self.population > 0, self.population, np.inf)
        domains = np.arange(self.keys.domains)
        to_rates = sparse(self.median_share * density, np.zeros_like(domains), domains, (1, len(domains)))
        return fixed_threshold + sums[0] @ of_median @ to_rates
