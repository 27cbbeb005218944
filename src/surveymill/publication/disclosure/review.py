"""What the disclosure rules found in the microdata. It is internal, and never part of a release."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from surveymill.core.results import CONTRIBUTION, DIFFERENCE, Domain, Row
from surveymill.core.stages import CodeLabels, NodeTree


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


@dataclass
class Review:
    primary: dict[Cell, Primary] = field(default_factory=dict)
    sums: list[Sum] = field(default_factory=list)
    sizes: dict[Cell, float] = field(default_factory=dict)  # of the cells that hold any respondent
    trees: dict[str, NodeTree] = field(default_factory=dict)
    labels: CodeLabels = field(default_factory=dict)
    own_flags: dict[object, str] = field(default_factory=dict)  # what estimation said of rows, by their keys


@dataclass
class History:
    """What earlier releases have shown of the cells."""

    known: set[Cell] = field(default_factory=set)  # public at their present value, so they hide nothing
    withheld: dict[Cell, str] = field(default_factory=dict)  # with the flag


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
