"""The Gini coefficient."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.survey.statistics.distribution import Distribution


class Gini(Distribution):
    """Σ Σ w w' |y - y'| / (2 N Y), with the linearisation in Langel and Tillé (2013)."""

    name = "gini"
    title = "Gini coefficient of {variable}"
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
