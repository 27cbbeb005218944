"""A directly standardised mean: Σ share × the mean in each group of a standard population."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats, Ints
from surveymill.core.database import select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.results import CROSS
from surveymill.core.rules import Between, ColumnRules, OneOf, enforce
from surveymill.core.stages import COUNT, DisclosureTraits, Summed
from surveymill.inputs.sources import Source
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import (
    Keys,
    RequiredTotals,
    Smooth,
    WaveColumns,
    amount_of,
    variable_of,
)


class StandardisedMean(Smooth):
    """Its inputs are Σ w y of each group, and then Σ w of each. The groups are those with a share."""

    name = "mean"
    title = "Standardised mean of {variable}"
    undefined = "a group of the standard population has no row here"

    def __init__(self, keys: Keys, totals: Floats, standard: dict[str, float]) -> None:
        super().__init__(keys, totals)
        self.places = {code: place for place, code in enumerate(code for code in standard if standard[code])}
        self.shares = np.array([standard[code] for code in self.places]) / sum(standard.values())

    @classmethod
    def sources(cls, estimate: Estimate, wave: str) -> list[Source]:
        return [Source("standard", estimate.standardise or "", wave)]

    @classmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals:
        db, file = wave.file("standard", estimate.standardise or "")
        variable, level, total = (file.column(name, "standardise") for name in ("variable", "level", "total"))
        rows = ColumnRules(file)
        rules = [rows.complete(variable, "name"), rows.complete(level, "group")]
        enforce(db, [*rules, *rows.amount(total, "size", Between(0), "zero or more")])
        lines = db.rows(select(file.relation, variable.code(), level.code(), total.number()))
        names, standard = {name for name, *_ in lines}, {code: size for _, code, size in lines}
        if len(names) != 1 or len(standard) < len(lines) or not any(standard.values()):
            raise InputError(
                f"{file.label} must give the size of each group of one classification once, but it has "
                f'{first_few(map(quoted, sorted(names))) or "no line"}. Cross several as in "sex{CROSS}age".'
            )
        group = wave.crossed(names.pop().split(CROSS), "standardise")
        remedy = "Add them there, with a total of 0 if they are not to count, or leave them out with where."
        wave.require(
            group.name, "standardise", OneOf(tuple(standard)), f"has groups that {file.label} lacks", remedy
        )
        return RequiredTotals([variable_of(estimate, wave), "1"], partial(cls, standard=standard), group)

    @classmethod
    def disclosure(cls, estimate: Estimate, wave: WaveColumns) -> DisclosureTraits:
        sums = (Summed(amount_of(estimate, wave)), Summed(COUNT, is_base=True))
        return DisclosureTraits(sums, has_shares=True, is_exact=False)

    @property
    def input_count(self) -> int:
        return 2 * len(self.shares) + 1  # The last takes the groups that have no share.

    @cached_property
    def input_of_key(self) -> list[Ints]:
        assert self.keys.category is not None
        place = np.array([self.places.get(code, -1) for code in self.keys.category], dtype=np.int64)
        return [np.where(place < 0, self.input_count - 1, place + first) for first in (0, len(self.shares))]

    def formula(self, inputs: NDArray[Any]) -> NDArray[Any]:
        amounts, sizes = np.split(inputs[:-1], 2)
        return np.tensordot(self.shares, amounts / sizes, 1)[None]
