"""The share of each category of a variable."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats, Ints
from surveymill.core.errors import InputError
from surveymill.core.results import CROSS
from surveymill.core.stages import COUNT, DisclosureTraits, Summed
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import (
    Keys,
    RequiredTotals,
    Smooth,
    WaveColumns,
    second_moments,
    srs_variance,
)

MAX_CATEGORIES = 1_000


class Proportion(Smooth):
    name = "proportion"
    title = "Share of each category of {variable}"
    term_heading = "{variable}"
    undefined = "the weights add up to zero"
    is_share = terms_add_to_one = True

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

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        category = wave.crossed(cls.term_columns(estimate), "variable")
        # With the categories of all its waves, a share can rise from or fall to 0.
        also = wave.compared_levels(category)
        build = partial(cls, name=estimate.name, also=also)
        return RequiredTotals(["1"], build, category, srs_summands=second_moments(estimate)[:1])

    @classmethod
    def term_columns(cls, estimate: Estimate) -> tuple[str, ...]:
        return tuple(filter(None, (estimate.variable, estimate.against)))

    @classmethod
    def disclosure(cls, estimate: Estimate, wave: WaveColumns) -> DisclosureTraits:
        column = CROSS.join(wave.column(name, "variable").name for name in cls.term_columns(estimate))
        sums = (Summed(COUNT), Summed(COUNT, is_base=True))
        return DisclosureTraits(sums, has_shares=True, term_column=column)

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

    def srs_variance(self, moments: Floats, n: Ints, replace: bool) -> Floats:
        (population,) = moments
        shares = self.inputs(self.totals) / population
        return srs_variance(shares * (1 - shares) / population, population, n, replace)


def _numbers_first(code: str) -> list[tuple[float, str]]:
    parts = code.split(CROSS)
    is_number = (part.removeprefix("-").replace(".", "", 1).isdecimal() for part in parts)
    return [(float(part) if number else np.inf, part) for part, number in zip(parts, is_number, strict=True)]


class JointShares(Proportion):
    title = "Share of each pair of {variable} and {against}"
