"""The means of a cell's quotes: how their relatives r, with weights w, give its movement."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from surveymill.core.arrays import Flags, Ints
from surveymill.index.autodiff import Values, exp, log, where

# A mean's sums, each cells (or imputation groups) × replicates. The first measures their size.
Amounts = Sequence[Values]


class MeanOfRelatives(ABC):
    @abstractmethod
    def index(self, now: Amounts, before: Amounts, empty: Flags) -> Values:
        """The movement between two waves' sums over the same items; 1 where there are none."""

    @abstractmethod
    def level(self, amounts: Amounts, empty: Flags) -> Values:
        """The mean relative; 1 where there is none."""

    @abstractmethod
    def moved(self, amounts: Amounts, factor: Values, cell: Ints) -> Amounts:
        """The sums of groups in some cells, with every relative multiplied by a factor."""

    @abstractmethod
    def blend(self, own: Values, imputed: Values, share: Values) -> Values:
        """The movement of a cell in which a share moves as imputed, and the rest as its own prices do."""


class Arithmetic(MeanOfRelatives):
    """Σ w r now, over Σ w r before: the Producer Price Index Manual (2004), chapter 9.

    Only `level` needs the second sum.
    """

    sums = ("{w} * relative", "{w}")

    def index(self, now: Amounts, before: Amounts, empty: Flags) -> Values:
        return (now[0] + empty * 1.0) / (before[0] + empty * 1.0)

    def level(self, amounts: Amounts, empty: Flags) -> Values:
        return (amounts[0] + empty * 1.0) / (amounts[1] + empty * 1.0)

    def moved(self, amounts: Amounts, factor: Values, cell: Ints) -> Amounts:
        return [amounts[0] * factor, *amounts[1:]]

    def blend(self, own: Values, imputed: Values, share: Values) -> Values:
        return own + share * (imputed - own)


class Geometric(MeanOfRelatives):
    """exp of the change in Σ w log r, over Σ w."""

    sums = ("{w}", "{w} * ln(relative)")

    def index(self, now: Amounts, before: Amounts, empty: Flags) -> Values:
        return exp((now[1] - before[1]) / (before[0] + empty * 1.0))

    def level(self, amounts: Amounts, empty: Flags) -> Values:
        return exp(amounts[1] / (amounts[0] + empty * 1.0))

    def moved(self, amounts: Amounts, factor: Values, cell: Ints) -> Amounts:
        return [amounts[0], amounts[1] + amounts[0] * log(factor)]

    def blend(self, own: Values, imputed: Values, share: Values) -> Values:
        return own * exp(share * log(imputed / own))


ARITHMETIC, GEOMETRIC = Arithmetic(), Geometric()


@dataclass(frozen=True)
class MeanByCell(MeanOfRelatives):
    """Each mean sees the other's cells as empty, and so gives them a factor of 1."""

    geometric: Flags  # cells × 1

    def _parts(self) -> list[tuple[MeanOfRelatives, Flags]]:
        return [(ARITHMETIC, ~self.geometric), (GEOMETRIC, self.geometric)]

    def index(self, now: Amounts, before: Amounts, empty: Flags) -> Values:
        one, other = (
            mean.index(_only(now, own), _only(before, own), empty | ~own) for mean, own in self._parts()
        )
        return one * other

    def level(self, amounts: Amounts, empty: Flags) -> Values:
        one, other = (mean.level(_only(amounts, own), empty | ~own) for mean, own in self._parts())
        return one * other

    def moved(self, amounts: Amounts, factor: Values, cell: Ints) -> Amounts:
        for mean, own in self._parts():
            amounts = mean.moved(amounts, where(own[cell], factor, 1.0), cell)
        return amounts

    def blend(self, own: Values, imputed: Values, share: Values) -> Values:
        return where(
            self.geometric, GEOMETRIC.blend(own, imputed, share), ARITHMETIC.blend(own, imputed, share)
        )


def _only(amounts: Amounts, cells: Flags) -> Amounts:
    return [amount * (cells * 1.0) for amount in amounts]
