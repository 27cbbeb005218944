"""What the disclosure rules found in the microdata. It is internal, and never part of a release."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from surveymill.core.results import CONTRIBUTION, DIFFERENCE, Domain, Row
from surveymill.core.stages import CodeLabels, NodeTree

if TYPE_CHECKING:
    from surveymill.publication.disclosure.audit import SumEquations


class Cell(NamedTuple):
    """The weighted sum behind a level, or with `base` the sum that the level is divided by."""

    wave: str
    name: str
    codes: Domain
    term: str = ""
    base: bool = False


class Sum(NamedTuple):
    """Cells that add up to the same as other cells. If not `exact`, they nearly do."""

    left: tuple[Cell, ...]
    right: tuple[Cell, ...]
    exact: bool = True


@dataclass(frozen=True)
class Primary:
    """Why a cell is withheld in its own right."""

    flag: str
    reason: str
    margin: float = 0.0  # how far above its value the cell must be able to lie, for all a reader knows
    insider: str | None = None  # a company that knows the value, because it is all or most of it
    margin_below: float = 0.0


class Makeup(NamedTuple):
    """How the companies of a cell bear on its standard error. Amounts are shares of the cell's size."""

    companies: int
    largest: float  # 0 if no company has a share in the figure
    squares: float  # the sum of all the shares' squares
    is_count: bool


@dataclass
class Review:
    primary: dict[Cell, Primary] = field(default_factory=dict)
    sums: list[Sum] = field(default_factory=list)
    sizes: dict[Cell, float] = field(default_factory=dict)  # of the cells that hold any respondent
    makeup: dict[Cell, Makeup] = field(default_factory=dict)  # of the same cells
    trees: dict[str, NodeTree] = field(default_factory=dict)
    labels: CodeLabels = field(default_factory=dict)
    own_flags: dict[object, str] = field(default_factory=dict)  # what estimation said of rows, by their keys
    # The search is costly, so what it found under each history is kept.
    patterns: list[tuple["History", "Pattern"]] = field(default_factory=list, compare=False)

    def is_wholly_imputed(self, cell: Cell) -> bool:
        """Of an index node. It holds no price of its own, so it needs no cover."""
        return self.sizes.get(cell) == math.inf

    @cached_property
    def equations(self) -> "SumEquations":
        """Ask only once the sums are complete."""
        from surveymill.publication.disclosure.audit import SumEquations

        return SumEquations(self.sums)


@dataclass
class History:
    """What earlier releases have shown of the cells."""

    shown: set[Cell] = field(default_factory=set)  # public, if perhaps at a slightly different value
    known: set[Cell] = field(default_factory=set)  # those of them that are public at their present value
    withheld: dict[Cell, str] = field(default_factory=dict)  # with the flag


@dataclass
class Pattern:
    """What a release keeps back."""

    withheld: dict[Cell, str] = field(default_factory=dict)  # with the flag
    narrow: set[Cell] = field(default_factory=set)  # sensitive cells that no cover gives their whole range


def cell_of(row: Row) -> Cell:
    return Cell(row.wave, row.name, row.codes, row.term)


def base_of(cell: Cell) -> Cell:
    return Cell(cell.wave, cell.name, cell.codes, "", True)


def cells_behind(row: Row, trees: Mapping[str, NodeTree]) -> list[Cell]:
    """The levels that a row is computed from, its own first."""
    cells = [Cell(wave, row.name, row.codes, row.term) for wave in (row.wave, *row.other_waves)]
    if row.kind is DIFFERENCE:
        cells.append(Cell(row.wave, row.name, row.reference, row.term))
    if row.kind is CONTRIBUTION:
        ((column, code),) = row.codes
        parent, _ = trees.get(row.name, {}).get(code, (None, ""))
        if parent is not None:
            cells += [Cell(wave, row.name, ((column, parent),)) for wave in row.other_waves]
    return cells
