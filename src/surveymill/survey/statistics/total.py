"""The weighted total of a variable."""

from typing import Any

from numpy.typing import NDArray

from surveymill.core.arrays import Floats, Ints
from surveymill.core.stages import DisclosureTraits, Summed
from surveymill.spec import CALIBRATED_VARIANCES, GENERAL_METHODS, Estimate
from surveymill.survey.statistics.base import (
    RequiredTotals,
    Smooth,
    WaveColumns,
    amount_of,
    second_moments,
    srs_variance,
    variable_of,
)


class Total(Smooth):
    name = "total"
    title = "Total of {variable}"
    methods = (*GENERAL_METHODS, *CALIBRATED_VARIANCES, "adjusted-jackknife")

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        y = variable_of(estimate, wave)
        return RequiredTotals([y], cls, srs_summands=second_moments(estimate, y)[:2], is_total=True)

    @classmethod
    def disclosure(cls, estimate: Estimate, wave: WaveColumns) -> DisclosureTraits:
        return DisclosureTraits((Summed(amount_of(estimate, wave)),), has_shares=True)

    def formula(self, inputs: NDArray[Any]) -> NDArray[Any]:
        return inputs

    def srs_variance(self, moments: Floats, n: Ints, replace: bool) -> Floats:
        population, yy = moments
        return srs_variance(yy - self.inputs(self.totals) ** 2 / population, population, n, replace)
