"""The ratio of two totals. A mean is one, over the number of units."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats, Ints
from surveymill.core.stages import COUNT, DisclosureTraits, Summed
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import (
    RequiredTotals,
    Smooth,
    WaveColumns,
    amount_of,
    second_moments,
    srs_variance,
    variable_of,
)


class Ratio(Smooth):
    name = "ratio"
    title = "Ratio of {variable} to {denominator}"
    undefined = "the denominator is zero"

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        y = variable_of(estimate, wave)
        x = wave.number(estimate.denominator, "denominator") if estimate.denominator else "1"
        return RequiredTotals([y, x], cls, srs_summands=second_moments(estimate, y, x))

    @classmethod
    def disclosure(cls, estimate: Estimate, wave: WaveColumns) -> DisclosureTraits:
        y, x = amount_of(estimate, wave), amount_of(estimate, wave, "denominator")
        sums = (Summed(y), Summed(x, is_base=True))
        return DisclosureTraits(sums, has_shares=True, shares_every_column=True)

    def formula(self, inputs: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(inputs[:1] / inputs[1:])

    def srs_variance(self, moments: Floats, n: Ints, replace: bool) -> Floats:
        (y, x), (population, yy, xy, xx) = self.inputs(self.totals), moments
        ratio = y / x
        squares = (yy - 2 * ratio * xy + ratio**2 * xx) / x**2
        return srs_variance(squares[None], population, n, replace)


class Mean(Ratio):
    name = "mean"
    title = "Mean of {variable}"

    @classmethod
    def disclosure(cls, estimate: Estimate, wave: WaveColumns) -> DisclosureTraits:
        sums = (Summed(amount_of(estimate, wave)), Summed(COUNT, is_base=True))
        return DisclosureTraits(sums, has_shares=True)
