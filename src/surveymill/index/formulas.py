"""The formulas of an elementary index: how the relatives r of one cell, with weights v, give its movement."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from surveymill.core.arrays import Flags
from surveymill.index.autodiff import Values, exp, log

# A formula's sums, each cells (or imputation groups) × replicates. The first measures their size.
Amounts = Sequence[Values]


@dataclass(frozen=True)
class ElementaryFormula(ABC):
    title: str
    sums: tuple[str, ...]  # SQL for what each relative adds

    @abstractmethod
    def index(self, now: Amounts, before: Amounts, empty: Flags) -> Values:
        """The movement between two waves' sums over the same items; 1 where there are none."""

    @abstractmethod
    def moved(self, amounts: Amounts, factor: Values) -> Amounts:
        """The sums with every relative multiplied by a factor."""

    @abstractmethod
    def blend(self, own: Values, imputed: Values, share: Values) -> Values:
        """The movement of a cell in which a share moves as imputed, and the rest as its own prices do."""


class Arithmetic(ElementaryFormula):
    """Σ v r now, over Σ v r before: the Producer Price Index Manual (2004), chapter 9."""

    def index(self, now: Amounts, before: Amounts, empty: Flags) -> Values:
        return (now[0] + empty * 1.0) / (before[0] + empty * 1.0)

    def moved(self, amounts: Amounts, factor: Values) -> Amounts:
        return [amounts[0] * factor]

    def blend(self, own: Values, imputed: Values, share: Values) -> Values:
        return own + share * (imputed - own)


class Geometric(ElementaryFormula):
    """exp of the change in Σ v log r, over Σ v."""

    def index(self, now: Amounts, before: Amounts, empty: Flags) -> Values:
        return exp((now[1] - before[1]) / (before[0] + empty * 1.0))

    def moved(self, amounts: Amounts, factor: Values) -> Amounts:
        return [amounts[0], amounts[1] + amounts[0] * log(factor)]

    def blend(self, own: Values, imputed: Values, share: Values) -> Values:
        return own * exp(share * log(imputed / own))


FORMULAS: dict[str, ElementaryFormula] = {
    "laspeyres": Arithmetic("a modified Laspeyres index of its items' prices", ("weight * relative",)),
    "jevons": Geometric(
        "a Jevons index (the geometric mean of its items' price relatives)",
        ("sign(weight)::double", "sign(weight) * ln(relative)"),
    ),
    "weighted-jevons": Geometric(
        "a weighted geometric mean of its items' price relatives", ("weight", "weight * ln(relative)")
    ),
}
