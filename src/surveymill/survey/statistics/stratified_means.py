"""The means that adjust a stratified sample to [auxiliary].

The plain mean gives their domains and counts. Their figures come from survey/auxiliary/.
"""

from surveymill.core.stages import DisclosureTraits, Summed
from surveymill.spec import CALIBRATED_VARIANCES, Estimate
from surveymill.survey.statistics.base import WaveColumns, amount_of
from surveymill.survey.statistics.ratio import Mean


class StratifiedMean(Mean):
    methods = CALIBRATED_VARIANCES

    @classmethod
    def disclosure(cls, estimate: Estimate, wave: WaveColumns) -> DisclosureTraits:
        return DisclosureTraits((Summed(amount_of(estimate, wave)),), has_shares=True)


class CombinedRegression(StratifiedMean):
    name = "combined-regression"


class CombinedRatio(StratifiedMean):
    name = "combined-ratio"


class SeparateRegression(StratifiedMean):
    name = "separate-regression"
    methods = ("textbook", "wu", "gupta-shabbir")
