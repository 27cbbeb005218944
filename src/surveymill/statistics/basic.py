"""Totals, ratios (a mean is one) and proportions, with their variances under simple random sampling."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.arrays import Floats, Ints
from surveymill.errors import InputError
from surveymill.statistics.base import Keys, Smooth

MAX_CATEGORIES = 1_000


class Total(Smooth):
    def formula(self, inputs: NDArray[Any]) -> NDArray[Any]:
        return inputs


class Ratio(Smooth):
    undefined = "the denominator is zero"

    def formula(self, inputs: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(inputs[:1] / inputs[1:])


class Proportion(Smooth):
    undefined = "the weights add up to zero"
    is_share = True

    def __init__(self, keys: Keys, totals: Floats, name: str, also: Sequence[str] = ()) -> None:
        super().__init__(keys, totals)
        assert keys.category is not None
        present = keys.category[(keys.n > 0) & (keys.domain >= 0)]
        self.terms = sorted({*present, *also}, key=_numbers_first) or [""]
        if len(self.terms) > MAX_CATEGORIES:
            raise InputError(
                f'The proportion "{name}" would have {len(self.terms):,} categories; the limit is '
                f"{MAX_CATEGORIES:,}. Group them, or estimate a total by that column."
            )

    @property
    def input_count(self) -> int:
        return len(self.terms)

    @cached_property
    def input_of_key(self) -> list[Ints]:
        assert self.keys.category is not None
        place = {term: number for number, term in enumerate(self.terms)}
        return [np.array([place.get(code, 0) for code in self.keys.category], dtype=np.int64)]

    def formula(self, inputs: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(inputs / inputs.sum(axis=0))


def _numbers_first(code: str) -> tuple[float, str]:
    is_number = code.removeprefix("-").replace(".", "", 1).isdecimal()
    return (float(code) if is_number else np.inf), code


def srs_variance(statistic: Smooth, moments: Floats, n: Ints, replace: bool) -> Floats:
    """The variance that a simple random sample of a domain's n rows would give (Kish 1965).

    `moments` has each domain's weighted totals of 1, y², xy and x².
    """
    inputs, population = statistic.inputs(statistic.totals), moments[0]
    with np.errstate(all="ignore"):
        if isinstance(statistic, Proportion):
            shares = inputs / population
            squares = shares * (1 - shares) / population
        elif isinstance(statistic, Ratio):
            ratio = inputs[0] / inputs[1]
            squares = (moments[1:2] - 2 * ratio * moments[2] + ratio**2 * moments[3]) / inputs[1] ** 2
        else:
            squares = moments[1:2] - inputs**2 / population
        variance = squares * (population if replace else population - n) / (n - 1)
    return np.asarray(np.where(np.isfinite(variance) & (variance > 0), variance, np.nan).T.ravel())
