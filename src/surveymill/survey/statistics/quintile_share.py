"""The income quintile share ratio, S80/S20."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.survey.statistics.base import Keys
from surveymill.survey.statistics.distribution import Distribution

_QUINTILES = np.array([0.2, 0.8])


class QuintileShareRatio(Distribution):
    """Linearised as in Langel and Tillé (2011). Replicates use that too, as it rests on quantiles."""

    name = "quintile-share-ratio"
    title = "Total {variable} of the top fifth over that of the bottom fifth"
    undefined = "the bottom fifth adds up to zero or less, or nobody is above the top quintile"

    def __init__(self, keys: Keys, totals: Floats) -> None:
        super().__init__(keys, totals)
        self.quintiles = self._invert(np.tile(_QUINTILES, (keys.domains, 1)))[self.domain]
        self.at_or_below = self.values[:, None] <= self.quintiles
        amounts, is_top = self.weights * self.values, ~self.at_or_below[:, 1]
        bottom, self.top = (
            self.by_domain @ (amounts * self.at_or_below[:, 0]),
            self.by_domain @ (amounts * is_top),
        )
        self.bottom = np.where((bottom > 0) & (self.top > 0), bottom, np.nan)

    @cached_property
    def estimate(self) -> Floats:
        return np.asarray(self.top / self.bottom)

    def linearise(self, sums: Sequence[Any]) -> Any:
        # The influence of a value on the total up to each quintile.
        low, high = (
            (self.values[:, None] - self.quintiles) * self.at_or_below + _QUINTILES * self.quintiles
        ).T
        slopes = (self.values - high - self.estimate[self.domain] * low) / self.bottom[self.domain]
        return sums[0] @ self._gradient(slopes[:, None])
