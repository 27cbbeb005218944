"""From the movements of the cells to the levels, changes and contributions of every node."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Literal, NamedTuple

import numpy as np

from surveymill.core.arrays import Flags
from surveymill.index.autodiff import Values, combine, take
from surveymill.index.classification import Hierarchy

Movements = Callable[[int, int], Values]  # of the cells, from one wave to another with no link between


class Figure(NamedTuple):
    """A figure of every node of a classification."""

    hierarchy: int
    kind: Literal["level", "pct", "contribution"]
    t: int
    lag: int = 0

    @property
    def measure(self) -> str:
        return f"{self.kind}_{self.lag}" if self.lag else self.kind

    @property
    def start(self) -> int:
        """The wave that it is measured from."""
        return self.t - self.lag if self.lag else 0


class Computed(NamedTuple):
    values: Values
    shared: list[Values]  # factors of parents, which enter the value of each of their children


class _Piece(NamedTuple):
    """Each node's price-updated weight at both ends of a span without a link, and their ratio."""

    before: Values
    after: Values
    movement: Values


def between(levels: Mapping[int, Values]) -> Movements:
    return cache(lambda start, end: levels[end] / levels[start])


@dataclass(frozen=True)
class FigureSet:
    """The figures that are wanted. `fixed` has the cells' levels at which to fix aggregation weights."""

    hierarchies: list[Hierarchy]
    figures: list[Figure]
    reference: range
    fixed: Mapping[int, Values] | None = None

    @property
    def waves(self) -> list[int]:
        """The waves whose cell levels the figures need."""
        ends = {t for figure in self.figures for t in (figure.start, figure.t)}
        return sorted({*ends, *self.hierarchies[0].links, *self.reference})

    def compute(self, movements: Movements) -> list[Computed]:
        weighting = between(self.fixed) if self.fixed else movements
        chains = [Chain(hierarchy, movements, weighting) for hierarchy in self.hierarchies]
        return [chains[figure.hierarchy].compute(figure, self.reference) for figure in self.figures]


class Chain:
    """A Laspeyres aggregate between links, multiplied across them. An absent node does not move."""

    def __init__(self, hierarchy: Hierarchy, movements: Movements, weighting: Movements) -> None:
        self.hierarchy, self.movements, self.weighting = hierarchy, movements, weighting
        self._pieces: dict[tuple[int, int], _Piece] = {}

    def compute(self, figure: Figure, reference: range) -> Computed:
        if figure.kind == "contribution":
            return self._contributions(figure.start, figure.t)
        if figure.kind == "pct":
            return Computed((self.change(figure.start, figure.t) - 1.0) * 100.0, [])
        return Computed(self.level(figure.t, reference), [])

    def level(self, t: int, reference: range) -> Values:
        level = self.change(0, t) * 100.0
        if reference == range(1):
            return level
        rebased = throughout(self.hierarchy, reference[0], reference[-1])[:, None]
        mean = self.change(0, reference[0])
        for wave in reference[1:]:
            mean = mean + self.change(0, wave)
        return level / (mean * (rebased / len(reference)) + ~rebased * 1.0)

    def change(self, start: int, end: int) -> Values:
        change, *others = (self._piece(*span).movement for span in self.hierarchy.pieces(start, end))
        for other in others:
            change = change * other
        return change

    def _piece(self, start: int, end: int) -> _Piece:
        if (start, end) not in self._pieces:
            tree, moved = self.hierarchy.tree(end), self.movements(start, end)
            updated: Values = np.ones((len(tree.weight), 1))
            for span in self.hierarchy.pieces(tree.since, start) if start > tree.since else []:
                updated = updated * self.weighting(*span)
            absent = ~tree.present[:, None] * 1.0
            before = combine(tree.weights, updated) + absent
            after = combine(tree.weights, updated * moved) + absent
            self._pieces[start, end] = _Piece(before, after, after / before)
        return self._pieces[start, end]

    def _contributions(self, start: int, end: int) -> Computed:
        """Ribe's contributions: each piece's are scaled by the parent's change before it, so they add up."""
        parent = self.hierarchy.tree(end).parent
        parents, place = np.unique(np.maximum(parent, 0), return_inverse=True)
        total: Values = np.zeros((len(parent), 1))
        so_far: Values = np.full((len(parents), 1), 100.0)
        shared = []
        for span in self.hierarchy.pieces(start, end):
            piece = self._piece(*span)
            is_child = (self.hierarchy.tree(span[1]).parent == parent) & (parent >= 0)
            shared.append(so_far / take(piece.before, parents))
            total = total + (piece.after - piece.before) * (is_child[:, None] * 1.0) * take(shared[-1], place)
            so_far = so_far * take(piece.movement, parents)
        return Computed(total, shared)


def throughout(hierarchy: Hierarchy, start: int, end: int) -> Flags:
    """Whether each node has a level in every wave of a span."""
    trees = [hierarchy.tree(t) for _, t in hierarchy.pieces(start, end)]
    return np.asarray(np.all([tree.present for tree in trees], axis=0))


def decomposable(hierarchy: Hierarchy, start: int, end: int) -> Flags:
    """Whether each node's present children make up all of its change over a span."""
    parent, whole = hierarchy.tree(end).parent, throughout(hierarchy, start, end)
    for _, t in hierarchy.pieces(start, end):
        tree = hierarchy.tree(t)
        whole[tree.parent[(tree.parent != parent) & (tree.parent >= 0)]] = False
        whole[tree.node_of_cell[tree.node_of_cell >= 0]] = False
    return whole
