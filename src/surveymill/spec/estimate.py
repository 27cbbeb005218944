"""[[estimate]]: one table of figures."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from surveymill.errors import did_you_mean, quoted
from surveymill.spec.base import Columns, Finite, Lags, Name, Section, Share, refuse
from surveymill.spec.variance import Variance

# Each statistic with the keys that it needs, and those that it may have.
STATISTIC_KEYS: dict[str, tuple[set[str], set[str]]] = {
    "total": ({"variable"}, {"deff"}),
    "mean": ({"variable"}, {"deff"}),
    "proportion": ({"variable"}, {"deff", "interval"}),
    "ratio": ({"variable", "denominator"}, {"deff"}),
    "quantile": ({"variable", "probabilities"}, set()),
    "regression": ({"variable", "predictors"}, {"factors"}),
    "gini": ({"variable"}, set()),
    "poverty-rate": ({"variable"}, {"median_share"}),
    "expression": ({"expression"}, set()),
    "slope": ({"variable", "predictors", "population"}, set()),
    "combined-regression": ({"variable"}, set()),
    "combined-ratio": ({"variable"}, set()),
    "separate-regression": ({"variable"}, set()),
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
        needed, optional = STATISTIC_KEYS[self.statistic]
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
        if self.statistic == "slope" and len(self.predictors) > 1:
            faults.append('A slope has one predictor. For more, use the statistic "regression".')
        if self.statistic == "slope" and self.by:
            faults.append(
                "A slope's population is the size of one domain, so it takes no by. "
                'Give each domain its own estimate with where, or use the statistic "regression".'
            )
        refuse(faults)
        return self
