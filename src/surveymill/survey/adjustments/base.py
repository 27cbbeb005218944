"""What an adjustment is: a step that multiplies the weights of each weighting cell by a factor.

Rows share a weighting cell when they share every value that any step reads, so they share every factor too.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from surveymill.core.arrays import Floats, Sparse
from surveymill.core.columns import Column
from surveymill.core.database import Database, Relation
from surveymill.core.rules import Rule
from surveymill.inputs.sources import Inputs, Source
from surveymill.sampling.units import Units
from surveymill.spec import Spec

if TYPE_CHECKING:
    from surveymill.survey.adjustments.cells import WeightingCells

# Names the replicate in a column of a block, for messages.
Describe = Callable[[int], str]


def full_sample(_column: int) -> str:
    return "the full sample"


class Explained(NamedTuple):
    """The part of the linearised values that a step holds fixed: design weight × basis @ coefficients."""

    basis: Sparse  # cells × terms
    coefficients: Floats  # terms × estimates


@dataclass(frozen=True)
class Assessment:
    """What a step says of the final weights."""

    rules: list[Rule] = field(default_factory=list)
    summary: dict[str, float] = field(default_factory=dict)
    detail: dict[str, list[dict[str, Any]]] = field(default_factory=dict)


class FittedAdjustment(ABC):
    """A step as it came out in the full sample. It holds only arrays, so it travels with a variance job."""

    follows_calibration = False  # whether its factor is one on the values, as far as calibration can tell

    @property
    @abstractmethod
    def factors(self) -> Mapping[str, Floats]:
        """Each cell's factor, under its name in sql/survey/adjustments/cell_factors.sql."""

    @abstractmethod
    def repeat(self, weights: Floats, earlier: Floats, describe: Describe) -> Floats:
        """Its factors, from design weights and earlier steps' factors. All are cells × replicates."""

    @abstractmethod
    def basis(self, base: Floats, final: Floats) -> Sparse:
        """Cells × terms, for linearisation. `base` is each cell's design weight, `final` its whole factor."""

    @abstractmethod
    def coefficients(
        self, base: Floats, final: Floats, by_cell: Sparse, later: Sequence[Explained]
    ) -> Floats:
        """The coefficients on `basis`, from cells × estimates of Σ d z and what later steps explain."""

    def assess(self, db: Database, cells: Relation) -> Assessment:
        """`cells` has the final factors."""
        return Assessment()


class Adjustment(ABC):
    """A step as a spec asks for it, with its columns found in one wave."""

    reports: tuple[str, ...] = ()  # the columns of sql/survey/adjustments/summary.sql that need this step
    coded: Sequence[Column] = ()  # the columns of codes that the rows of a cell must share
    keys: Mapping[str, str] = {}  # likewise, any other values: their names in the cell table, with their SQL
    follows_calibration = False  # whether the rows that it drops are still calibrated
    keeps: str | None = None  # SQL that is true of the rows which it leaves with a weight

    @classmethod
    @abstractmethod
    def of(cls, spec: Spec, units: Units, inputs: Inputs, wave: str) -> Self | None:
        """None if the spec does not ask for it."""

    @classmethod
    @abstractmethod
    def describe(cls, spec: Spec) -> str:
        """A sentence for the methods note; empty if the spec does not ask for it."""

    @classmethod
    def sources(cls, spec: Spec, wave: str) -> list[Source]:
        return []

    @abstractmethod
    def rules(self, cells: "WeightingCells") -> list[Rule]:
        """What it needs of the wave's rows."""

    @abstractmethod
    def fit(self, cells: "WeightingCells", base: Floats, earlier: Floats) -> FittedAdjustment:
        """From each cell's design weight, and its factor from the earlier steps."""
