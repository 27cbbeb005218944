"""The at-risk-of-poverty rate."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from surveymill.core.arrays import Floats, sparse
from surveymill.core.stages import COUNT, Amount, DisclosureTraits, Summed
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import Keys, RequiredTotals, WaveColumns, amount_of, variable_of
from surveymill.survey.statistics.distribution import Distribution, first_reaching


class PovertyRate(Distribution):
    """The share below a fraction of the whole population's median, linearised as in Osier (2009).

    Replicates use the linearisation too, as the jackknife is not consistent for a median.
    """

    name = "poverty-rate"
    title = "Share with {variable} below {median_share:.0%} of the median"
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
            self.quartiles = self.all_values[first_reaching(shares, np.array([0.25, 0.5, 0.75]))]
        self.threshold = median_share * self.quartiles[1]

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        build = partial(cls, median_share=estimate.median_share)
        return RequiredTotals(["1"], build, category=variable_of(estimate, wave), whole_population=True)

    @classmethod
    def disclosure(cls, estimate: Estimate, wave: WaveColumns) -> DisclosureTraits:
        poor = Amount("poor", amount_of(estimate, wave).of)
        return DisclosureTraits((Summed(poor), Summed(COUNT, is_base=True)))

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
