"""From the movements of the cells to the levels, changes and contributions of every node."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from surveymill.core.arrays import Flags
from surveymill.core.results import CONTRIBUTION, PCT, MeasureKind
from surveymill.index.autodiff import Values, combine, take, where
from surveymill.index.classification import Hierarchy

Movements = Callable[[int, int], Values]  # of the cells, from one wave to another with no link between


class Figure(NamedTuple):
    """A figure of every node of a classification."""

    hierarchy: int
    kind: MeasureKind
    t: int
    lag: int = 0
    length: int = 1  # the number of waves, ending with t, of which it is the mean or the median

    @property
    def measure(self) -> str:
        return f"{self.kind.name}_{self.lag}" if self.lag else self.kind.name

    @property
    def start(self) -> int:
        """The wave that it is measured from."""
        return self.t - self.lag if self.lag else 0

    @property
    def waves(self) -> list[int]:
        """Those whose levels it draws on."""
        ends = range(self.t - self.length + 1, self.t + 1)
        return sorted({*ends, *(t - self.lag for t in ends)})

    @property
    def parts(self) -> list["Figure"]:
        """The figures that need a variance for it."""
        if not self.kind.is_yearly:
            return [self]
        return [Figure(self.hierarchy, PCT, self.t - back, self.lag) for back in range(self.length)]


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
        ends = {t for figure in self.figures for t in figure.waves}
        updated = {t for one in self.hierarchies for tree in one.trees for t in tree.weight_period}
        return sorted(t for t in {*ends, *updated, *self.hierarchies[0].links, *self.reference} if t >= 0)

    def compute(self, movements: Movements) -> list[Computed]:
        chains = chains_of(self.hierarchies, movements, between(self.fixed) if self.fixed else movements)
        return [chains[figure.hierarchy].compute(figure, self.reference) for figure in self.figures]


def chains_of(hierarchies: Sequence[Hierarchy], movements: Movements, weighting: Movements) -> list["Chain"]:
    chains: list[Chain] = []
    for hierarchy in hierarchies:
        chains.append(
            RatioChain(hierarchy, chains) if hierarchy.ratio_of else Chain(hierarchy, movements, weighting)
        )
    return chains


class Chain:
    """A Laspeyres aggregate between links, multiplied across them. An absent node does not move."""

    def __init__(self, hierarchy: Hierarchy, movements: Movements, weighting: Movements) -> None:
        self.hierarchy, self.movements, self.weighting = hierarchy, movements, weighting
        self._pieces: dict[tuple[int, int], _Piece] = {}
        self._scales: dict[range, Values] = {}

    def compute(self, figure: Figure, reference: range) -> Computed:
        if figure.kind == CONTRIBUTION:
            return self._contributions(figure.start, figure.t)
        if figure.kind == PCT:
            return Computed((self.change(figure.start, figure.t) - 1.0) * 100.0, [])
        first, *others = (self.level(t, reference) for t in figure.waves)
        return Computed(sum(others, first) / figure.length if others else first, [])

    def level(self, t: int, reference: range) -> Values:
        if reference not in self._scales:
            scale: Values = np.nan_to_num(self.hierarchy.published(0), nan=100)[:, None]
            if reference:
                first, *others = (self.change(0, wave) for wave in reference)
                mean = sum(others, first) / len(reference)
                scale = where(self.hierarchy.has_levels(reference)[:, None], 100.0 / mean, scale)
            self._scales[reference] = scale
        return self.change(0, t) * self._scales[reference]

    def change(self, start: int, end: int) -> Values:
        spans = self.hierarchy.pieces(max(start, 0), max(end, 0))
        change, *others = (self._piece(*span).movement for span in spans)
        for other in others:
            change = change * other
        if min(start, end) < 0:
            published = self.hierarchy.published(min(end, 0)) / self.hierarchy.published(min(start, 0))
            change = change * np.nan_to_num(published, nan=1)[:, None]
        return change

    def _piece(self, start: int, end: int) -> _Piece:
        if (start, end) not in self._pieces:
            tree, moved = self.hierarchy.tree(end), self.movements(start, end)
            updated = self._cells_change(tree.since, start)
            if tree.weight_period:
                on_link = {t: 1.0 / self._cells_change(t, tree.since) for t in tree.weight_period}
                updated = updated / tree.at_weights(on_link)
            absent = ~tree.present[:, None] * 1.0
            before = combine(tree.weights, updated) + absent
            after = combine(tree.weights, updated * moved) + absent
            self._pieces[start, end] = _Piece(before, after, after / before)
        return self._pieces[start, end]

    def _cells_change(self, start: int, end: int) -> Values:
        change: Values = np.ones((len(self.hierarchy.trees[0].weight), 1))
        for span in self.hierarchy.pieces(start, end) if end > start else []:
            change = change * self.weighting(*span)
        return change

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


class RatioChain(Chain):
    """100 times one node's level over another's."""

    def __init__(self, hierarchy: Hierarchy, chains: Sequence[Chain]) -> None:
        self.terms = [(chains[place], np.array([node])) for place, node in hierarchy.ratio_of]

    def level(self, t: int, reference: range) -> Values:
        over, under = (take(chain.level(t, reference), node) for chain, node in self.terms)
        return over / under * 100.0

    def change(self, start: int, end: int) -> Values:
        over, under = (take(chain.change(start, end), node) for chain, node in self.terms)
        return over / under


def decomposable(hierarchy: Hierarchy, start: int, end: int) -> Flags:
    """Whether each node's present children make up all of its change over a span."""
    parent, whole = hierarchy.tree(end).parent, hierarchy.throughout(start, end)
    for _, t in hierarchy.pieces(start, end):
        tree = hierarchy.tree(t)
        whole[tree.parent[(tree.parent != parent) & (tree.parent >= 0)]] = False
        whole[tree.node_of_cell[tree.node_of_cell >= 0]] = False
    return whole
