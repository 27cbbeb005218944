"""[index]: a price index."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from surveymill.core.errors import first_few, quoted
from surveymill.spec.base import Code, Codes, Finite, Lags, Name, Section, refuse

MissingPrices = Literal["cell", "parent", "carry-forward"]
Percent = Annotated[float, Field(ge=0, le=100)]


class Classification(Section):
    """A further tree over the same cells."""

    name: Name
    structure: Name


class PriceGate(Section):
    outliers: Literal["warn", "block", "ignore"] = "warn"
    outlier_c: Annotated[Finite, Field(gt=0)] = 4
    outlier_a: Annotated[Finite, Field(gt=0)] = 0.1
    warn_below_response_pct: Percent = 70
    block_below_response_pct: Percent = 0


class Index(Section):
    name: Name
    price: Name
    value: Name
    cell: Name
    structure: Name
    base: Code
    changes: Lags = Field(default_factory=list)
    contributions: bool = True
    formula: Literal["laspeyres", "jevons", "weighted-jevons"] = "laspeyres"
    missing_prices: MissingPrices = "cell"
    max_imputed: int | None = Field(default=None, ge=0, le=10_000)
    price_wave: Name | None = None
    revision_window: int = Field(default=3, ge=0, le=10_000)
    events: Name | None = None
    links: Codes = Field(default_factory=list)
    reference: Codes = Field(default_factory=list, max_length=2)
    classification: list[Classification] = Field(default_factory=list)
    gate: PriceGate = Field(default_factory=PriceGate)

    @property
    def classifications(self) -> list[Classification]:
        """Every tree, the main one first."""
        return [Classification(name=self.name, structure=self.structure), *self.classification]

    @model_validator(mode="after")
    def _names_are_distinct(self) -> Self:
        names = [classification.name for classification in self.classifications]
        if repeated := sorted({quoted(name) for name in names if names.count(name) > 1}):
            refuse([f"Classifications share the name {first_few(repeated)}. Give each its own."])
        return self
