"""Changes, averages and differences: functions of one figure in several waves, or in two domains."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.results import AVERAGE, DIFF, DIFFERENCE, PCT, MeasureKind
from surveymill.spec import Estimate

# In place of a lag: the domain that a figure is compared with, in its own wave.
REFERENCE = -1


@dataclass(frozen=True)
class Comparison(ABC):
    """Its arguments come in the order of `lags`."""

    kind: ClassVar[MeasureKind]
    if_lacking: ClassVar[str] = "not estimated in every wave"
    span: int

    @property
    def measure(self) -> str:
        return f"{self.kind.name}_{self.span}"

    @property
    def lags(self) -> tuple[int, ...]:
        return 0, self.span

    def basis(self, waves: list[str]) -> str:
        return f"change from {waves[1]}"

    @abstractmethod
    def value(self, figures: list[Floats]) -> Floats: ...

    @abstractmethod
    def slopes(self, figures: list[Floats]) -> list[Floats | float]: ...


class Change(Comparison):
    kind = DIFF

    def value(self, figures: list[Floats]) -> Floats:
        return figures[0] - figures[1]

    def slopes(self, figures: list[Floats]) -> list[Floats | float]:
        return [1, -1]


class DomainDifference(Change):
    kind = DIFFERENCE
    if_lacking = "it or the domain that it is compared with is not estimated"

    @property
    def measure(self) -> str:
        return self.kind.name

    def basis(self, waves: list[str]) -> str:
        return ""


class PercentChange(Comparison):
    kind = PCT

    def value(self, figures: list[Floats]) -> Floats:
        return 100 * (figures[0] / np.where(figures[1] == 0, np.nan, figures[1]) - 1)

    def slopes(self, figures: list[Floats]) -> list[Floats | float]:
        now, before = figures[0], np.where(figures[1] == 0, np.nan, figures[1])
        return [100 / before, -100 * now / before**2]


class Average(Comparison):
    kind = AVERAGE

    @property
    def lags(self) -> tuple[int, ...]:
        return tuple(range(self.span))

    def basis(self, waves: list[str]) -> str:
        return f"mean of {waves[-1]} to {waves[0]}"

    def value(self, figures: list[Floats]) -> Floats:
        return np.asarray(np.mean(figures, axis=0))

    def slopes(self, figures: list[Floats]) -> list[Floats | float]:
        return [1 / self.span] * self.span


def comparisons(estimate: Estimate) -> list[Comparison]:
    changes = [kind(lag) for lag in estimate.changes for kind in (Change, PercentChange)]
    difference = [DomainDifference(REFERENCE)] if estimate.reference_table else []
    return [*changes, *map(Average, estimate.averages), *difference]
