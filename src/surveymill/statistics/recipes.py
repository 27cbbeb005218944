"""From an estimate of the spec to the sums that it needs."""

from collections.abc import Callable
from functools import partial

from surveymill.papers.slope import slope_recipe
from surveymill.spec.estimate import Estimate
from surveymill.statistics.base import Recipe, WaveColumns
from surveymill.statistics.basic import Proportion, Ratio, Total
from surveymill.statistics.distribution import Gini, PovertyRate, Quantiles
from surveymill.statistics.expression import expression_recipe
from surveymill.statistics.regression import regression_recipe


def _variable(estimate: Estimate, wave: WaveColumns) -> str:
    return wave.number(estimate.variable or "", "variable")


def _second_moments(estimate: Estimate, y: str, x: str) -> list[str]:
    return ["1", f"{y} * {y}", f"{x} * {y}", f"{x} * {x}"] if estimate.deff else []


def _total(estimate: Estimate, wave: WaveColumns) -> Recipe:
    y = _variable(estimate, wave)
    return Recipe([y], Total, srs_measures=_second_moments(estimate, y, "1")[:2])


def _ratio(estimate: Estimate, wave: WaveColumns) -> Recipe:
    y = _variable(estimate, wave)
    x = wave.number(estimate.denominator, "denominator") if estimate.denominator else "1"
    return Recipe([y, x], Ratio, srs_measures=_second_moments(estimate, y, x))


def _proportion(estimate: Estimate, wave: WaveColumns) -> Recipe:
    category = wave.coded(estimate.variable or "", "variable")
    build = partial(Proportion, name=estimate.name)
    return Recipe(["1"], build, category, srs_measures=_second_moments(estimate, "1", "1")[:1])


def _quantile(estimate: Estimate, wave: WaveColumns) -> Recipe:
    return Recipe(["1"], partial(Quantiles, probabilities=estimate.probabilities), _variable(estimate, wave))


def _gini(estimate: Estimate, wave: WaveColumns) -> Recipe:
    return Recipe(["1"], Gini, _variable(estimate, wave))


def _poverty_rate(estimate: Estimate, wave: WaveColumns) -> Recipe:
    build = partial(PovertyRate, median_share=estimate.median_share)
    return Recipe(["1"], build, _variable(estimate, wave), whole_population=True)


RECIPES: dict[str, Callable[[Estimate, WaveColumns], Recipe]] = {
    "total": _total,
    "mean": _ratio,
    "ratio": _ratio,
    "proportion": _proportion,
    "quantile": _quantile,
    "regression": regression_recipe,
    "gini": _gini,
    "poverty-rate": _poverty_rate,
    "expression": expression_recipe,
    "slope": slope_recipe,
    # These means give their domains and counts here. Their figures come from papers/.
    "combined-regression": _ratio,
    "combined-ratio": _ratio,
    "separate-regression": _ratio,
}
