"""[index]: a price index."""

from collections.abc import Iterator
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from surveymill.core import periods
from surveymill.core.errors import first_few, quoted
from surveymill.spec.base import Code, Codes, Columns, Finite, Lags, Name, Section, refuse

MissingPrices = Literal["cell", "parent", "carry-forward", "omit"]
FormulaName = Literal[
    "laspeyres",
    "jevons",
    "weighted-jevons",
    "dutot",
    "carli",
    "paasche",
    "fisher",
    "tornqvist",
    "geks-tornqvist",
    "geks-fisher",
]
Percent = Annotated[float, Field(ge=0, le=100)]
Fall = Annotated[float, Field(gt=0, lt=1)]


class Classification(Section):
    """A tree, and the name of its rows."""

    name: Name
    structure: Name


class Node(Section):
    """By default, the root of the first index."""

    index: Name | None = None
    code: Code | None = None


class NodeRatio(Section):
    name: Name
    numerator: Node = Field(default_factory=Node)
    denominator: Node = Field(default_factory=Node)


class PriceGate(Section):
    outliers: Literal["warn", "block", "ignore"] = "warn"
    outlier_c: Annotated[Finite, Field(gt=0)] = 4
    outlier_a: Annotated[Finite, Field(gt=0)] = 0.1
    outlier_u: float = Field(default=0, ge=0, le=1)
    warn_below_response_pct: Percent = 70
    block_below_response_pct: Percent = 0


class Transactions(Section):
    """Records of sales. A column that is not named here is the one that [index] or [input] names."""

    waves: Name | None = None
    id: Columns = Field(default_factory=list)
    cell: Name | None = None
    price: Name | None = None
    value: Name | None = None
    quantity: Name | None = None
    currency: Name | None = None
    formula: FormulaName | None = None
    min_ratio: Fall | None = None
    max_ratio: Annotated[Finite, Field(gt=1)] | None = None
    dump_price_ratio: Fall | None = None
    dump_quantity_ratio: Fall | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.dump_price_ratio) != bool(self.dump_quantity_ratio):
            refuse(["dump_price_ratio and dump_quantity_ratio need each other."])
        if self.price and self.value:
            refuse(["price and value both say what was paid. Keep one."])
        return self


class Index(Section):
    name: Name
    price: Name | None = None
    value: Name | None = None
    cell: Name
    structure: Name
    base: Code
    changes: Lags = Field(default_factory=list)
    contributions: bool = True
    averages: list[Literal["quarter", "year"]] = Field(default_factory=list)
    medians: bool = False
    formula: FormulaName = "laspeyres"
    missing_prices: MissingPrices = "cell"
    unpriced_cells: Literal["priced-cells", "parent"] = "priced-cells"
    max_imputed: int | None = Field(default=None, ge=0, le=10_000)
    base_price: Name | None = None
    seasonal: Name | None = None
    currency: Name | None = None
    home_currency: Code | None = None
    rates: Name | None = None
    price_wave: Name | None = None
    revision_window: int = Field(default=3, ge=0, le=10_000)
    events: Name | None = None
    links: Codes = Field(default_factory=list)
    reference: Codes = Field(default_factory=list, max_length=2)
    history: Name | None = None
    history_reference: Codes = Field(default_factory=list, max_length=2)
    series: Name | None = None
    quantity: Name | None = None
    transactions: Transactions = Field(default_factory=Transactions)
    chained: bool = True
    window: int = Field(default=13, ge=2, le=121)
    splice: Literal["movement", "half", "window", "mean"] = "mean"
    splice_on_published: bool = False
    classification: list[Classification] = Field(default_factory=list)
    other: list[Classification] = Field(default_factory=list)
    index_column: Name | None = None
    ratio: list[NodeRatio] = Field(default_factory=list)
    gate: PriceGate = Field(default_factory=PriceGate)

    @property
    def weighted(self) -> list[Classification]:
        """The trees that have cells and weights of their own."""
        return [Classification(name=self.name, structure=self.structure), *self.other]

    @property
    def classifications(self) -> list[Classification]:
        """Every tree, the main one first."""
        return [*self.weighted, *self.classification]

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.classifications] + [one.name for one in self.ratio]

    @property
    def has_transactions(self) -> bool:
        return bool(self.quantity or self.transactions.quantity)

    @property
    def has_quotes(self) -> bool:
        """Whether input.waves holds quotes. If not, it holds transactions."""
        return not self.has_transactions or bool(self.transactions.waves)

    def reference_in(self, wave: str, frequency: periods.Frequency) -> list[str]:
        """The waves of the reference period, once they have all passed."""
        waves = periods.span(self.reference[0], self.reference[-1], frequency) if self.reference else []
        return waves if waves and waves[-1] <= wave else []

    def _faults(self) -> Iterator[str]:
        if repeated := sorted({quoted(name) for name in self.names if self.names.count(name) > 1}):
            yield f"Classifications share the name {first_few(repeated)}. Give each its own."
        own, given = self.transactions, self.given()
        if not (self.price or (not self.has_quotes and (self.value or own.price or own.value))):
            yield "price is required. Add it."
        needs = {
            "transactions": ("quantity", self.has_transactions),
            **dict.fromkeys(
                ("chained", "window", "splice", "splice_on_published"), ("quantity", self.has_transactions)
            ),
            "other": ("index_column", self.index_column),
            "index_column": ("[[index.other]]", self.other),
            "history_reference": ("history", self.history),
            "home_currency": ("rates", self.rates),
            "rates": ("currency", self.currency or own.currency),
            "medians": ("changes", self.changes),
        }
        yield from (
            f"{key} needs {other}. Add it." for key, (other, met) in needs.items() if key in given and not met
        )
        if (self.currency or own.currency) and not self.rates:
            yield "currency needs the file of rates. Name it in rates."
        if not self.has_quotes:
            yield from (
                f"{key} applies to quotes, and these are transactions. Remove it."
                for key in _OF_QUOTES
                if key in given
            )
        if self.base_price and self.price_wave:
            yield "base_price takes no price_wave. Put a late price in the file of its own wave."

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        refuse(list(self._faults()))
        return self


_OF_QUOTES = ("base_price", "seasonal", "price_wave", "events", "max_imputed")
