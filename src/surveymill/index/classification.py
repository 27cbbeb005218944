"""The classifications of an index: read from structure files, with a tree for each stretch between links."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, sparse
from surveymill.core.columns import ROW, Table
from surveymill.core.database import Database, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.rules import ColumnRules, enforce
from surveymill.index.calendar import Calendar
from surveymill.inputs.codes import near_misses

DEEPEST = 200
_USED_BY = "the index's structure"


@dataclass(frozen=True)
class Structure:
    """The nodes of a file, in its order."""

    parents: dict[str, str | None]
    weights: dict[str, float]
    labels: dict[str, str] = field(compare=False)
    file: str = field(compare=False)

    @cached_property
    def children(self) -> dict[str | None, list[str]]:
        """The nodes under each parent. The root is under None."""
        found: dict[str | None, list[str]] = {}
        for code, parent in self.parents.items():
            found.setdefault(parent, []).append(code)
        return found

    @cached_property
    def cells(self) -> list[str]:
        return [code for code in self.parents if code not in self.children]

    @cached_property
    def top_down(self) -> list[str]:
        """The nodes that a root reaches, each followed by those under it."""
        ordered, waiting = [], self.children.get(None, [])[::-1]
        while waiting:
            ordered.append(waiting.pop())
            waiting += self.children.get(ordered[-1], [])[::-1]
        return ordered


def read_structure(db: Database, table: Table, weighted: bool) -> Structure:
    """`weighted` is for the main classification, which gives the cells their weights."""
    code, parent = table.column("code", _USED_BY), table.column("parent", _USED_BY)
    weight = table.column("weight", _USED_BY) if weighted else table.find("weight")
    label, checks = table.find("label"), ColumnRules(table)
    enforce(db, [checks.complete(code, "code"), *([checks.numeric(weight)] if weight else [])])
    columns = [code.code(), parent.code(), weight.number() if weight else "null"]
    columns.append(label.code() if label else "null")
    rows = db.rows(select(table.relation, *columns, order=ROW))
    codes = {row[0] for row in rows}
    structure = Structure(
        # R writes the root's missing parent as NA.
        {code: None if parent == "NA" and parent not in codes else parent for code, parent, _, _ in rows},
        {code: weight for code, _, weight, _ in rows if weight is not None},
        {code: label or "" for code, _, _, label in rows},
        table.label,
    )
    faults = _shape_faults(structure, [row[0] for row in rows])
    if not faults and (deepest := _too_deep(structure)):
        faults = [
            f"{quoted(deepest)} lies more than {DEEPEST} levels down, which is the limit. Check the parents."
        ]
    if weighted and not faults:
        faults = _weight_faults(structure)
    if faults:
        raise InputError(f"{table.label} is not a usable tree:\n" + "\n".join(f"  - {one}" for one in faults))
    return structure


def _shape_faults(structure: Structure, codes: list[str]) -> list[str]:
    if not codes:
        return ["It has no nodes. Export it again."]
    parents, faults = structure.parents, []
    if len(codes) > len(parents):
        repeated = [quoted(code) for code, times in Counter(codes).items() if times > 1]
        faults.append(f"These codes are listed twice: {first_few(repeated)}. List each once.")
    if orphans := {code: up for code, up in parents.items() if up is not None and up not in parents}:
        named = first_few(f"{quoted(code)} has {quoted(up)}" for code, up in orphans.items())
        hint = near_misses(orphans.values(), parents).replace(" in the other file", " as a code")
        faults.append(f"These orphans have a parent that is not a code: {named}.{hint} Add or correct it.")
    if len(roots := structure.children.get(None, [])) > 1:
        named = first_few(map(quoted, roots))
        faults.append(f"Only the root may lack a parent, but these do: {named}. Give the orphans theirs.")
    if cycle := _cycle(structure):
        named = " is under ".join(map(quoted, cycle if len(cycle) < 9 else [*cycle[:7], "...", cycle[-1]]))
        faults.append(f"It has a cycle: {named}. Correct a parent; the root's is empty.")
    return faults


def _cycle(structure: Structure) -> list[str]:
    cleared = set(structure.top_down)
    for start in structure.parents:
        path: dict[str, int] = {}
        code: str | None = start
        while code in structure.parents and code not in cleared:
            if code in path:
                return [*list(path)[path[code] :], code]
            path[code] = len(path)
            code = structure.parents[code]
        cleared.update(path)
    return []


def _too_deep(structure: Structure) -> str | None:
    depth: dict[str | None, int] = {None: 0}
    for code in structure.top_down:
        depth[code] = depth[structure.parents[code]] + 1
        if depth[code] > DEEPEST:
            return code
    return None


def _weight_faults(structure: Structure) -> list[str]:
    if bare := [quoted(code) for code in structure.cells if structure.weights.get(code, 0) <= 0]:
        return [f"These cells have no weight above zero: {first_few(bare)}. Give each one, or remove it."]
    return []


def unused_weights(structure: Structure, cell_weights: dict[str, float]) -> list[str]:
    """The nodes whose stated weight is not the sum of their cells', beyond rounding."""
    sums = dict.fromkeys(structure.parents, 0.0) | {code: cell_weights[code] for code in structure.cells}
    for code in reversed(structure.top_down):
        if (parent := structure.parents[code]) is not None:
            sums[parent] += sums[code]
    return [
        f"{quoted(code)} in {structure.file} has {weight:g}, not {sums[code]:g}"
        for code, weight in structure.weights.items()
        if abs(weight - sums[code]) > 0.005 * sums[code]
    ]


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
