"""[[estimate]]: one table of figures."""

from collections.abc import Callable, Iterable, Iterator, Set
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from surveymill.core.errors import did_you_mean, quoted
from surveymill.spec.base import Columns, Finite, Lags, Name, Section, Share, refuse
from surveymill.spec.variance import Variance


def _one_predictor_one_domain(estimate: "Estimate") -> Iterator[str]:
    if len(estimate.predictors) > 1:
        yield 'A slope has one predictor. For more, use the statistic "regression".'
    if estimate.by:
        yield (
            "A slope's population is the size of one domain, so it takes no by. "
            'Give each domain its own estimate with where, or use the statistic "regression".'
        )


class StatisticKeys(NamedTuple):
    needed: Set[str]
    optional: Set[str] = frozenset()
    faults: Callable[["Estimate"], Iterable[str]] = lambda _estimate: ()


# Each has a class of the same name in survey/statistics/.
STATISTIC_KEYS = {
    "total": StatisticKeys({"variable"}, {"deff"}),
    "mean": StatisticKeys({"variable"}, {"deff"}),
    "proportion": StatisticKeys({"variable"}, {"deff", "interval"}),
    "ratio": StatisticKeys({"variable", "denominator"}, {"deff"}),
    "quantile": StatisticKeys({"variable", "probabilities"}),
    "median": StatisticKeys({"variable"}),
    "regression": StatisticKeys({"variable", "predictors"}, {"factors"}),
    "gini": StatisticKeys({"variable"}),
    "poverty-rate": StatisticKeys({"variable"}, {"median_share"}),
    "expression": StatisticKeys({"expression"}),
    "slope": StatisticKeys({"variable", "predictors", "population"}, faults=_one_predictor_one_domain),
    "combined-regression": StatisticKeys({"variable"}),
    "combined-ratio": StatisticKeys({"variable"}),
    "separate-regression": StatisticKeys({"variable"}),
}
_COMMON_KEYS = {"name", "statistic", "label", "unit", "by", "where", "changes", "averages", "variance", "gvf"}


def _known_statistic(statistic: str) -> str:
    if statistic not in STATISTIC_KEYS:
        hint, known = did_you_mean(statistic, STATISTIC_KEYS), ", ".join(STATISTIC_KEYS)
        raise ValueError(f"{quoted(statistic)} is not a statistic.{hint} The statistics are {known}.")
    return statistic


class Estimate(Section):
    name: Name
    statistic: Annotated[str, AfterValidator(_known_statistic)]
    variable: Name | None = None
    label: str = ""
    unit: str = ""
    by: Columns = Field(default_factory=list)
    where: Name | None = None
    changes: Lags = Field(default_factory=list)
    averages: Lags = Field(default_factory=list)
    variance: Variance | None = None
    gvf: Literal["inverse", "power"] | None = None
    denominator: Name | None = None
    probabilities: list[Share] = Field(default_factory=list)
    predictors: Columns = Field(default_factory=list)
    factors: Columns = Field(default_factory=list)
    population: Annotated[Finite, Field(gt=0)] | None = None
    expression: Name | None = None
    median_share: Annotated[Finite, Field(gt=0)] = 0.6
    deff: bool | Literal["replace"] = False
    interval: Literal["logit", "korn-graubard"] = "logit"

    @model_validator(mode="after")
    def _keys_suit_the_statistic(self) -> Self:
        needed, optional, own_faults = STATISTIC_KEYS[self.statistic]
        given = self.given()
        faults = [f'The statistic "{self.statistic}" needs {key}.' for key in sorted(needed - given)]
        faults += [
            f'{key} means nothing to the statistic "{self.statistic}". Remove it.'
            for key in sorted(given - needed - optional - _COMMON_KEYS)
        ]
        faults += [
            f"{key} lists a value twice. List each once."
            for key in ("by", "changes", "averages", "probabilities", "predictors")
            if len(set(getattr(self, key))) < len(getattr(self, key))
        ]
        if not set(self.factors) <= set(self.predictors):
            faults.append("factors says which predictors are categories. List each in predictors too.")
        refuse([*faults, *own_faults(self)])
        return self
