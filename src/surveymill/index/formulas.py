"""The formulas of an elementary index, as in the Consumer Price Index Manual (2020), chapters 8 and 10.

Each says how it compares two waves of transactions, and some how they weight a sample of quotes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.index.means import ARITHMETIC, GEOMETRIC, Arithmetic, Geometric

Term = Callable[[Floats, Floats], Floats]  # of an item's price and quantity in one wave


class MatchedSums(Protocol):
    def __call__(self, earlier: Term, later: Term) -> Floats:
        """Cells × waves s × waves t: Σ earlier(s) × later(t) over the items that both waves have."""


def one(price: Floats, _quantity: Floats) -> Floats:
    return np.ones_like(price)


def _price(price: Floats, _quantity: Floats) -> Floats:
    return price


def _quantity(_price: Floats, quantity: Floats) -> Floats:
    return quantity


def _value(price: Floats, quantity: Floats) -> Floats:
    return price * quantity


def _log_price(price: Floats, _quantity: Floats) -> Floats:
    return np.log(price)


def _backwards(logs: Floats) -> Floats:
    """The same formula with the later wave's weights."""
    return -logs.swapaxes(1, 2)


# Each gives the logarithm of the index from s to t.
def _laspeyres(sums: MatchedSums) -> Floats:
    return np.log(sums(_quantity, _price) / sums(_value, one))


def _weighted_jevons(sums: MatchedSums) -> Floats:
    return (sums(_value, _log_price) - sums(lambda p, q: p * q * np.log(p), one)) / sums(_value, one)


def _jevons(sums: MatchedSums) -> Floats:
    later = sums(one, _log_price)
    return (later + _backwards(later)) / sums(one, one)


def _dutot(sums: MatchedSums) -> Floats:
    later = np.log(sums(one, _price))
    return later + _backwards(later)


def _carli(sums: MatchedSums) -> Floats:
    return np.log(sums(lambda p, _q: 1 / p, _price) / sums(one, one))


def _paasche(sums: MatchedSums) -> Floats:
    return _backwards(_laspeyres(sums))


def _fisher(sums: MatchedSums) -> Floats:
    forwards = _laspeyres(sums)
    return (forwards + _backwards(forwards)) / 2


def _tornqvist(sums: MatchedSums) -> Floats:
    forwards = _weighted_jevons(sums)
    return (forwards + _backwards(forwards)) / 2


@dataclass(frozen=True)
class OfQuotes:
    title: str
    mean: Arithmetic | Geometric
    by_value: bool = False  # whether a relative is weighted by its item's value and design weight
    by_price: bool = False  # or else by its base price

    @property
    def sums(self) -> list[str]:
        """SQL for what each relative adds."""
        weight = (
            "weight" if self.by_value else "sign(weight) * base" if self.by_price else "sign(weight)::double"
        )
        return [amount.format(w=weight) for amount in self.mean.sums]


@dataclass(frozen=True)
class Formula:
    title: str
    compare: Callable[[MatchedSums], Floats]
    quotes: OfQuotes | None = None  # None if it needs quantities
    is_multilateral: bool = False


FORMULAS = {
    "laspeyres": Formula(
        "Laspeyres",
        _laspeyres,
        OfQuotes("a modified Laspeyres index of its items' prices", ARITHMETIC, by_value=True),
    ),
    "jevons": Formula(
        "Jevons",
        _jevons,
        OfQuotes("a Jevons index (the geometric mean of its items' price relatives)", GEOMETRIC),
    ),
    "weighted-jevons": Formula(
        "geometric Laspeyres",
        _weighted_jevons,
        OfQuotes("a weighted geometric mean of its items' price relatives", GEOMETRIC, by_value=True),
    ),
    "dutot": Formula(
        "Dutot",
        _dutot,
        OfQuotes("a Dutot index (the ratio of its items' mean prices)", ARITHMETIC, by_price=True),
    ),
    "carli": Formula(
        "Carli", _carli, OfQuotes("a Carli index (the mean of its items' price relatives)", ARITHMETIC)
    ),
    "paasche": Formula("Paasche", _paasche),
    "fisher": Formula("Fisher", _fisher),
    "tornqvist": Formula("Törnqvist", _tornqvist),
    "geks-tornqvist": Formula("GEKS-Törnqvist", _tornqvist, is_multilateral=True),
    "geks-fisher": Formula("GEKS-Fisher", _fisher, is_multilateral=True),
}
