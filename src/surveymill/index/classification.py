"""The classifications of an index as arrays, with a tree for each stretch between two links."""

from bisect import bisect_left
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, sparse
from surveymill.core.database import Database
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.index.calendar import Calendar
from surveymill.index.structure import Structure, read_structure
from surveymill.inputs.codes import near_misses


@dataclass(frozen=True)
class Tree:
    """Nodes and cells keep their numbers across links, so some may be absent from a tree."""

    since: int  # the wave at whose prices the weights stand
    nodes: Ints  # those that are present, from the top down
    parent: Ints  # of each node; -1 for the root and for an absent node
    node_of_cell: Ints  # -1 for an absent cell
    weight: Floats  # of each cell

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

    def nearest_with(self, cells: Flags) -> Ints:
        """For each cell, its nearest ancestor that holds one of `cells`; failing that, the root."""
        holds = self.members @ cells.astype(float) > 0
        nearest = self.ancestors[-1]
        for ancestor in reversed(self.ancestors):
            nearest = np.where(holds[ancestor], ancestor, nearest)
        return nearest

    def take(self, cells: Ints) -> Self:
        return replace(self, node_of_cell=self.node_of_cell[cells], weight=self.weight[cells])


@dataclass(frozen=True)
class Hierarchy:
    """One classification through time. trees[k] serves the waves after links[k], up to the next link."""

    name: str
    codes: list[str]
    links: list[int]
    trees: list[Tree]
    structures: list[Structure]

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


def read_hierarchies(db: Database, calendar: Calendar) -> tuple[list[str], list[Hierarchy]]:
    """The codes of all cells, and every classification with the main one first."""
    links = [t for t in calendar.links if t == 0 or t < calendar.now]
    versions = {name: _versions(db, calendar, name) for name in calendar.structures}
    in_force = {
        name: [max(t for t in found if t <= link) for link in links] for name, found in versions.items()
    }
    weighting = [(t, versions[calendar.index.name][t]) for t in in_force[calendar.index.name]]
    cells = sorted({code for _, structure in weighting for code in structure.cells})
    hierarchies = []
    for name, found in versions.items():
        structures = [found[t] for t in in_force[name]]
        codes = sorted({code for structure in structures for code in structure.parents})
        trees = [_tree(one, codes, cells, *main) for one, main in zip(structures, weighting, strict=True)]
        hierarchies.append(Hierarchy(name, codes, links, trees, structures))
    return cells, hierarchies


def _versions(db: Database, calendar: Calendar, name: str) -> dict[int, Structure]:
    """The structures at the base and at links. A file of any other wave must repeat the one in force."""
    found: dict[int, Structure] = {}
    for t, source in calendar.structures[name].items():
        structure = read_structure(
            db, calendar.inputs.table(db, source), weighted=name == calendar.index.name
        )
        if t in calendar.links:
            found[t] = structure
        elif structure != (in_force := found[max(found)]):
            raise InputError(
                f"{structure.file} differs from {in_force.file}, but {source.wave} is not in index.links. "
                "Name a new structure after the last wave with the old weights, and list that wave."
            )
    return found


def _tree(structure: Structure, codes: list[str], cells: list[str], since: int, main: Structure) -> Tree:
    weighted = set(main.cells)
    if strangers := [code for code in structure.cells if code not in weighted]:
        raise InputError(
            f"{structure.file} has lowest nodes that are not cells of {main.file}, and so have no weight: "
            f"{first_few(map(quoted, strangers))}.{near_misses(strangers, weighted)} Correct or remove them."
        )
    number: dict[str | None, int] = {code: place for place, code in enumerate(codes)}
    own = set(structure.cells)
    return Tree(
        since,
        np.array([number[code] for code in structure.top_down]),
        np.array([number.get(structure.parents.get(code), -1) for code in codes]),
        np.array([number[code] if code in own else -1 for code in cells]),
        np.array([main.weights[code] if code in own else 0.0 for code in cells]),
    )
