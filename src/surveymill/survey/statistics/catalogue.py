"""Every statistic, by the name that a spec gives it."""

from surveymill.core.errors import InputError, quoted
from surveymill.spec import Spec
from surveymill.survey.statistics.base import Statistic
from surveymill.survey.statistics.expression import Expression
from surveymill.survey.statistics.gini import Gini
from surveymill.survey.statistics.poverty_rate import PovertyRate
from surveymill.survey.statistics.proportion import Proportion
from surveymill.survey.statistics.quantile import Median, Quantiles
from surveymill.survey.statistics.ratio import Mean, Ratio
from surveymill.survey.statistics.regression import Regression
from surveymill.survey.statistics.slope import Slope
from surveymill.survey.statistics.stratified_means import (
    CombinedRatio,
    CombinedRegression,
    SeparateRegression,
)
from surveymill.survey.statistics.total import Total

_ALL: list[type[Statistic]] = [
    Total,
    Mean,
    Proportion,
    Ratio,
    Quantiles,
    Median,
    Regression,
    Gini,
    PovertyRate,
    Expression,
    Slope,
    CombinedRegression,
    CombinedRatio,
    SeparateRegression,
]
STATISTICS = {statistic.name: statistic for statistic in _ALL}


def refuse_unsuitable_methods(spec: Spec) -> None:
    faults = []
    for estimate in spec.estimate:
        method, suitable = spec.variance_of(estimate).method, STATISTICS[estimate.statistic].methods
        if method not in suitable:
            faults.append(
                f'The variance method "{method}" does not suit the estimate {quoted(estimate.name)} '
                f"({estimate.statistic}). Those that do: {', '.join(suitable)}."
            )
    if faults:
        raise InputError("\n".join(faults))
