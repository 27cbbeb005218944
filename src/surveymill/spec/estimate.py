"""[[estimate]]: one table of figures."""

from collections.abc import Callable, Iterable, Iterator, Set
from itertools import combinations
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    ValidatorFunctionWrapHandler,
    WrapValidator,
    model_validator,
)

from surveymill.core.errors import did_you_mean, quoted
from surveymill.core.results import Domain, TableKey
from surveymill.spec.base import Code, Columns, Finite, Lags, Name, Section, Share, refuse
from surveymill.spec.variance import Variance


def _one_predictor_one_domain(estimate: "Estimate") -> Iterator[str]:
    if len(estimate.predictors) > 1:
        yield 'A slope has one predictor. For more, use the statistic "regression".'
    if estimate.by:
        yield (
            "A slope's population is the size of one domain, so it takes no by. "
            'Give each domain its own estimate with where, or use the statistic "regression".'
        )


def _one_design_effect(estimate: "Estimate") -> Iterator[str]:
    if estimate.standardise and estimate.deff:
        yield "A standardised mean has no design effect. Remove deff."


def _a_test_stands_alone(estimate: "Estimate") -> Iterator[str]:
    for key in sorted(estimate.given() & {"changes", "averages", "compare", "gvf"}):
        yield f"A test has no standard error, so it takes no {key}."


class StatisticKeys(NamedTuple):
    needed: Set[str]
    optional: Set[str] = frozenset()
    faults: Callable[["Estimate"], Iterable[str]] = lambda _estimate: ()


# Each has a class of the same name in survey/statistics/.
STATISTIC_KEYS = {
    "total": StatisticKeys({"variable"}, {"deff"}),
    "mean": StatisticKeys({"variable"}, {"deff", "standardise"}, _one_design_effect),
    "proportion": StatisticKeys({"variable"}, {"deff", "interval", "against"}),
    "ratio": StatisticKeys({"variable", "denominator"}, {"deff"}),
    "quantile": StatisticKeys({"variable", "probabilities"}),
    "median": StatisticKeys({"variable"}),
    "regression": StatisticKeys({"variable", "predictors"}, {"factors", "reference"}),
    "logistic": StatisticKeys({"variable", "predictors"}, {"factors", "reference"}),
    "poisson": StatisticKeys({"variable", "predictors"}, {"factors", "reference", "exposure"}),
    "independence": StatisticKeys({"variable", "against"}, faults=_a_test_stands_alone),
    "quintile-share-ratio": StatisticKeys({"variable"}),
    "gini": StatisticKeys({"variable"}),
    "poverty-rate": StatisticKeys({"variable"}, {"median_share"}),
    "expression": StatisticKeys({"expression"}),
    "slope": StatisticKeys({"variable", "predictors", "population"}, faults=_one_predictor_one_domain),
    "combined-regression": StatisticKeys({"variable"}),
    "combined-ratio": StatisticKeys({"variable"}),
    "separate-regression": StatisticKeys({"variable"}),
}
MOST_MARGIN_COLUMNS = 6
_COMMON_KEYS = {"name", "statistic", "label", "unit", "by", "where", "changes", "averages", "variance", "gvf"}
_COMMON_KEYS |= {"weight", "margins", "compare"}


def _known_statistic(statistic: str) -> str:
    if statistic not in STATISTIC_KEYS:
        hint, known = did_you_mean(statistic, STATISTIC_KEYS), ", ".join(STATISTIC_KEYS)
        raise ValueError(f"{quoted(statistic)} is not a statistic.{hint} The statistics are {known}.")
    return statistic


def _known_comparison(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    try:
        return validate(value)
    except ValidationError:
        raise ValueError('should be "all", or a domain such as { region = "north" }.') from None


class Estimate(Section):
    is_margin: ClassVar[bool] = False

    name: Name
    statistic: Annotated[str, AfterValidator(_known_statistic)]
    variable: Name | None = None
    label: str = ""
    unit: str = ""
    by: Columns = Field(default_factory=list)
    where: Name | None = None
    weight: Name | None = None
    margins: bool = False
    compare: Annotated[Literal["all"] | dict[Name, Code] | None, WrapValidator(_known_comparison)] = None
    changes: Lags = Field(default_factory=list)
    averages: Lags = Field(default_factory=list)
    variance: Variance | None = None
    gvf: Literal["inverse", "power"] | None = None
    denominator: Name | None = None
    probabilities: list[Share] = Field(default_factory=list)
    predictors: Columns = Field(default_factory=list)
    factors: Columns = Field(default_factory=list)
    reference: dict[Name, Code] = Field(default_factory=dict)
    exposure: Name | None = None
    against: Name | None = None
    standardise: Name | None = None
    population: Annotated[Finite, Field(gt=0)] | None = None
    expression: Name | None = None
    median_share: Annotated[Finite, Field(gt=0)] = 0.6
    deff: bool | Literal["replace"] = False
    interval: Literal["logit", "korn-graubard"] = "logit"

    @property
    def table(self) -> TableKey:
        return TableKey(self.name, tuple(self.by))

    @property
    def tables(self) -> list["Estimate"]:
        """Itself, after the margins that it shows or is compared with, from the whole population down."""
        sizes = range(len(self.by) if self.margins else self.compare == "all")
        kept = (list(columns) for size in sizes for columns in combinations(self.by, size))
        return [*(MarginEstimate.model_construct(None, **dict(self) | {"by": by}) for by in kept), self]

    @property
    def is_shown(self) -> bool:
        return self.margins or not self.is_margin

    @property
    def reference_table(self) -> TableKey | None:
        """Where the domains that it is compared with are. A margin that sums over them has none."""
        if isinstance(self.compare, dict):
            return self.table if set(self.compare) <= set(self.by) else None
        return TableKey(self.name, ()) if self.compare and self.by else None

    def reference_of(self, domain: Domain) -> Domain:
        if isinstance(self.compare, dict):
            return tuple((column, self.compare.get(column, code)) for column, code in domain)
        return ()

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
        if not set(self.reference) <= set(self.factors):
            faults.append("reference gives a level of each factor. List each of its columns in factors too.")
        faults += [f"{key} needs by." for key in sorted(given & {"margins", "compare"}) if not self.by]
        if isinstance(self.compare, dict) and not set() < set(self.compare) <= set(self.by):
            faults.append("compare names a domain by its codes, so each of its columns must be in by.")
        if self.margins and len(self.by) > MOST_MARGIN_COLUMNS:
            faults.append(f"margins takes at most {MOST_MARGIN_COLUMNS} columns in by.")
        refuse([*faults, *own_faults(self)])
        return self


class MarginEstimate(Estimate):
    """An estimate by fewer of its columns. It is computed as a table of its own."""

    is_margin: ClassVar[bool] = True
