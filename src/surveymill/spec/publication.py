"""[publication]: what may be published, and how."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from surveymill.spec.base import Columns, Finite, Name, Section, refuse

Positive = Annotated[Finite, Field(gt=0)]
Least = Annotated[int, Field(ge=1)]
Decimals = Annotated[int, Field(ge=-15, le=15)]


class Dominance(Section):
    """A cell is confidential if its `n` largest companies make up more than `k` percent of it."""

    n: Least
    k: Annotated[float, Field(gt=0, lt=100)]


class Identity(Section):
    """One variable that is the sum of others."""

    total: Name
    parts: Columns = Field(min_length=1)


class Limits(Section):
    """A difference is implausible when it is over every limit that is set."""

    max_pct: Positive | None = None
    max_se: Positive | None = None
    severity: Literal["warn", "block"] = "warn"


class Rounding(Section):
    decimals: Decimals | None = None
    significant_digits: Annotated[int, Field(ge=1, le=15)] | None = None
    percent_decimals: Decimals | None = None

    @model_validator(mode="after")
    def _one_way_to_round(self) -> Self:
        if self.decimals is not None and self.significant_digits is not None:
            refuse(["decimals and significant_digits both say how to round. Keep one."])
        return self


class Publication(Rounding):
    caution_cv_pct: Positive | None = None
    withhold_cv_pct: Positive | None = None
    caution_imputed_pct: Annotated[float, Field(ge=0, lt=100)] | None = None
    withhold_imputed_pct: Annotated[float, Field(ge=0, lt=100)] | None = None
    min_n: Least | None = None
    min_df: Least | None = None
    max_missing_pct: Annotated[float, Field(ge=0, le=100)] | None = None
    protect_unreliable: bool = True
    company: Columns = Field(default_factory=list)
    min_companies: Least | None = None
    dominance: list[Dominance] = Field(default_factory=list)
    p_percent: Annotated[float, Field(gt=0, le=100)] | None = None
    range_pct: Annotated[float, Field(ge=0, le=100)] = 10
    identities: list[Identity] = Field(default_factory=list)
    disclosive_revisions: Literal["warn", "block"] = "warn"
    contributions: Literal["weighted", "unweighted"] = "weighted"
    rounding: dict[Name, Rounding] = Field(default_factory=dict)
    movements: Limits = Field(default_factory=Limits)
    revisions: Limits = Field(default_factory=Limits)
    sign_off: bool = False
    publisher: str = ""
    contact: str = ""
    headlines: Columns = Field(default_factory=list)
    sdmx_agency: Annotated[str, Field(pattern=r"^[A-Za-z][\w-]*(\.[A-Za-z][\w-]*)*$")] = "SURVEYMILL"

    @property
    def guards_respondents(self) -> bool:
        return bool(self.min_companies or self.dominance or self.p_percent)

    @property
    def withholds(self) -> bool:
        return (
            self.guards_respondents
            or bool(self.withhold_cv_pct or self.min_n or self.min_df)
            or self.withhold_imputed_pct is not None
        )

    def rounding_of(self, name: str) -> Rounding:
        own = self.rounding.get(name, self)
        if own.percent_decimals is None:
            return own.model_copy(update={"percent_decimals": self.percent_decimals})
        return own

    @model_validator(mode="after")
    def _bands_are_in_order(self) -> Self:
        if self.caution_cv_pct and self.withhold_cv_pct and self.caution_cv_pct > self.withhold_cv_pct:
            refuse(["caution_cv_pct is above withhold_cv_pct, so it would never apply. Lower it."])
        return self
