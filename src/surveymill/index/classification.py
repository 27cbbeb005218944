"""A classification through time, with a tree for each stretch between links."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, sparse, summing
from surveymill.index.autodiff import Values
from surveymill.index.structure import Structure


@dataclass(frozen=True)
class Tree:
    """Nodes and cells keep their numbers across links, so some may be absent from a tree."""

    since: int  # the wave at whose prices the weights stand
    nodes: Ints  # those that are present, from the top down
    parent: Ints  # of each node; -1 for the root and for an absent node
    node_of_cell: Ints  # -1 for an absent cell
    weight: Floats  # of each cell
    # If the weights are of another period: each wave's share in each cell's mean level over that period.
    weight_period: Mapping[int, Floats] = field(default_factory=dict)

    def at_weights(self, levels: Mapping[int, Values]) -> Values:
        """The cells' levels at which their weights stand. Dividing by them is Lowe's price-updating."""
        first, *others = [levels[t] * share[:, None] for t, share in self.weight_period.items()] or [
            levels[self.since]
        ]
        return sum(others, first)

    @cached_property
    def present(self) -> Flags:
        return np.bincount(self.nodes, minlength=len(self.parent)) > 0

    @cached_property
    def ancestors(self) -> list[Ints]:
        """Each cell's parent, then its grandparent, and so on. The root stands for what is above it."""
        root, found = self.nodes[0], [self.node_of_cell]
        while len(found) == 1 or (found[-1] != root).any():
            above = np.where(found[-1] < 0, -1, self.parent[found[-1]])
            found.append(np.where(above < 0, root, above))
        return found[1:]

    @cached_property
    def members(self) -> Sparse:
        """Nodes × cells: 1 where the cell is the node or is under it."""
        cells = np.flatnonzero(self.node_of_cell >= 0)
        nodes, rows, columns = self.node_of_cell[cells], list[Ints](), list[Ints]()
        while not rows or len(cells):
            rows.append(nodes)
            columns.append(cells)
            nodes, cells = self.parent[nodes][self.parent[nodes] >= 0], cells[self.parent[nodes] >= 0]
        row, column = np.concatenate(rows), np.concatenate(columns)
        return sparse(np.ones(len(row)), row, column, (len(self.parent), len(self.weight)))

    @cached_property
    def weights(self) -> Sparse:
        """Nodes × cells: the weight of each cell under the node."""
        weights = self.members.copy()
        weights.data = self.weight[weights.indices]
        return weights

    @cached_property
    def generations(self) -> list[Sparse]:
        """For each depth, the deepest first, the matrix that adds its nodes to their parents."""
        depth = np.zeros(len(self.parent), dtype=int)
        for node in self.nodes[1:].tolist():
            depth[node] = depth[self.parent[node]] + 1
        return [
            summing(np.where(depth == one, self.parent, -1), len(depth)) for one in range(depth.max(), 0, -1)
        ]

    def nearest_with(self, cells: Flags) -> Ints:
        """For each cell, its nearest ancestor that holds one of `cells`; failing that, the root."""
        holds = self.members @ cells.astype(float) > 0
        nearest = self.ancestors[-1]
        for ancestor in reversed(self.ancestors):
            nearest = np.where(holds[ancestor], ancestor, nearest)
        return nearest

    def take(self, cells: Ints) -> Self:
        period = {t: share[cells] for t, share in self.weight_period.items()}
        return replace(
            self, node_of_cell=self.node_of_cell[cells], weight=self.weight[cells], weight_period=period
        )


class NodePlace(NamedTuple):
    hierarchy: int
    node: int


@dataclass(frozen=True)
class Hierarchy:
    """One classification through time. trees[k] serves the waves after links[k], up to the next link."""

    name: str
    codes: list[str]
    links: list[int]
    trees: list[Tree]
    structures: list[Structure]
    history: Mapping[int, Floats] = field(default_factory=dict)  # levels up to the base; NaN if not known
    ratio_of: tuple[NodePlace, ...] = ()  # if its one node is the ratio of two others

    def published(self, t: int) -> Floats:
        return self.history.get(t, np.full(len(self.codes), np.nan))

    def throughout(self, start: int, end: int) -> Flags:
        """Whether each node has a level in every wave of a span from the base on."""
        trees = [self.tree(t) for _, t in self.pieces(max(start, 0), max(end, 0))]
        return np.asarray(np.all([tree.present for tree in trees], axis=0))

    def has_levels(self, waves: Sequence[int]) -> Flags:
        """The same for some waves, which may be before the base."""
        known = [~np.isnan(self.published(t)) for t in waves if t < 0]
        return np.asarray(np.all([self.throughout(min(waves), max(waves)), *known], axis=0))

    def place(self, t: int) -> int:
        return max(bisect_left(self.links, t) - 1, 0)

    def tree(self, t: int) -> Tree:
        return self.trees[self.place(t)]

    def pieces(self, start: int, end: int) -> list[tuple[int, int]]:
        """A span of waves, cut at the links inside it."""
        cuts = [start, *(link for link in self.links if start < link < end), end]
        return list(pairwise(cuts))

    def take(self, cells: Ints) -> Self:
        return replace(self, trees=[tree.take(cells) for tree in self.trees])
