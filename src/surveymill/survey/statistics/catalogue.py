"""Every statistic, by the name that a spec gives it."""

from surveymill.core.errors import InputError, quoted
from surveymill.spec import Spec
from surveymill.spec.estimate import Estimate
from surveymill.survey.statistics.base import Statistic
from surveymill.survey.statistics.expression import Expression
from surveymill.survey.statistics.generalised import Logistic, Poisson
from surveymill.survey.statistics.gini import Gini
from surveymill.survey.statistics.independence import Independence
from surveymill.survey.statistics.poverty_rate import PovertyRate
from surveymill.survey.statistics.proportion import JointShares, Proportion
from surveymill.survey.statistics.quantile import Median, Quantiles
from surveymill.survey.statistics.quintile_share import QuintileShareRatio
from surveymill.survey.statistics.ratio import Mean, Ratio
from surveymill.survey.statistics.regression import Regression
from surveymill.survey.statistics.slope import Slope
from surveymill.survey.statistics.standardised import StandardisedMean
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
    Logistic,
    Poisson,
    Independence,
    QuintileShareRatio,
    Gini,
    PovertyRate,
    Expression,
    Slope,
    CombinedRegression,
    CombinedRatio,
    SeparateRegression,
]
STATISTICS = {statistic.name: statistic for statistic in _ALL}


# The keys that make a statistic another one.
_VARIANTS: dict[type[Statistic], dict[str, type[Statistic]]] = {
    Mean: {"standardise": StandardisedMean},
    Proportion: {"against": JointShares},
}


def statistic_of(estimate: Estimate) -> type[Statistic]:
    plain = STATISTICS[estimate.statistic]
    return next((one for key, one in _VARIANTS.get(plain, {}).items() if getattr(estimate, key)), plain)


def refuse_unsuitable_methods(spec: Spec) -> None:
    faults = []
    for estimate in spec.estimate:
        method, suitable = spec.variance_of(estimate).method, statistic_of(estimate).methods
        if method not in suitable:
            faults.append(
                f'The variance method "{method}" does not suit the estimate {quoted(estimate.name)} '
                f"({estimate.statistic}). Those that do: {', '.join(suitable)}."
            )
    if faults:
        raise InputError("\n".join(faults))
