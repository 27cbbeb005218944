"""Weighting classes: respondents take on the weight of the eligible units of their class."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveymill.arrays import Floats, Ints, Sparse, summing
from surveymill.errors import InputError, first_few

RESPONDENT, NONRESPONDENT, INELIGIBLE, UNKNOWN = range(4)

# The factor is (all / known eligibility) × (eligible / respondents). Each entry is a power and its outcomes.
_RATIO = (
    (1, (RESPONDENT, NONRESPONDENT, INELIGIBLE, UNKNOWN)),
    (-1, (RESPONDENT, NONRESPONDENT, INELIGIBLE)),
    (1, (RESPONDENT, NONRESPONDENT)),
    (-1, (RESPONDENT,)),
)


@dataclass(frozen=True)
class ResponseClasses:
    source: str
    labels: list[str]
    class_of_cell: Ints
    outcome: Ints

    @cached_property
    def by_class(self) -> Sparse:
        return summing(self.class_of_cell, len(self.labels))

    @cached_property
    def _parts(self) -> list[Sparse]:
        counted = (
            np.where(np.isin(self.outcome, outcomes), self.class_of_cell, -1) for _, outcomes in _RATIO
        )
        return [summing(group, len(self.labels)) for group in counted]

    def factors(self, weights: Floats, describe: Callable[[int], str]) -> Floats:
        """The factor of each cell (zero unless it responded), for cells × replicates of design weight."""
        everyone, known, eligible, responding = (part @ weights for part in self._parts)
        stranded = (responding == 0) & ((eligible != 0) | ((known == 0) & (everyone != 0)))
        if stranded.any():
            replicate = int(np.argmax(stranded.any(axis=0)))
            empty = first_few(self.labels[place] for place in np.flatnonzero(stranded[:, replicate]))
            raise InputError(
                f"In {describe(replicate)} of {self.source}, these nonresponse classes have no respondent: "
                f"{empty}.\nMerge them with similar classes, or list fewer columns in nonresponse.classes."
            )
        denominator = known * responding
        factor = everyone * eligible / np.where(denominator == 0, np.inf, denominator)
        return np.asarray(factor[self.class_of_cell] * (self.outcome == RESPONDENT)[:, None])

    def sensitivity(self, weights: Floats) -> Sparse:
        """Cells × classes: the derivative of the log of a class's factor by a cell's design weight."""
        slopes = np.zeros(len(weights))
        for (power, outcomes), part in zip(_RATIO, self._parts, strict=True):
            total = (part @ weights)[self.class_of_cell]
            slopes += power * np.isin(self.outcome, outcomes) / np.where(total == 0, np.inf, total)
        return summing(self.class_of_cell, len(self.labels), slopes).T.tocsr()
