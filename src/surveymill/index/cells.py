"""Put an index's cells and trees together from its structure files and its history.

The cells of several indexes are numbered as one set, so that a sample which serves them all gives their ratio
its covariance. They are then the branches of one tree, the whole, along which prices are imputed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from surveymill.core import periods
from surveymill.core.arrays import Floats
from surveymill.core.database import Database
from surveymill.core.errors import InputError, did_you_mean, first_few, quoted
from surveymill.core.rules import Fault
from surveymill.index.calendar import Calendar
from surveymill.index.cell_methods import ABSENT, CellMethod, CellMethods, methods_of, setting_columns
from surveymill.index.classification import Hierarchy, NodePlace, Tree
from surveymill.index.history import with_history
from surveymill.index.structure import Structure, read_structure
from surveymill.inputs.codes import near_misses
from surveymill.spec.index import Node, NodeRatio

_WHOLE = " "  # No code can be this, since codes are trimmed.


@dataclass(frozen=True)
class IndexCells:
    codes: list[str]  # as `Calendar.cell_key` gives them
    incoming: set[str]  # those that a link in this very wave brings
    whole: Hierarchy
    methods: list[CellMethods]  # for each of its trees
    hierarchies: list[Hierarchy]  # those that are published: indexes, classifications, ratios
    notices: list[Fault]

    def methods_in(self, t: int) -> CellMethods:
        return self.methods[self.whole.place(t)]


def read_cells(db: Database, calendar: Calendar) -> IndexCells:
    index, links = calendar.index, [t for t in calendar.links if t == 0 or t < calendar.now]
    versions = {name: _versions(db, calendar, name) for name in calendar.structures}
    since = {name: [max(t for t in found if t <= link) for link in links] for name, found in versions.items()}
    in_force = {name: [versions[name][t] for t in since[name]] for name in versions}
    weighted = [one.name for one in index.weighted]
    keys = {
        (name, t): {calendar.cell_key(name, code) for code in one.cells}
        for name in weighted
        for t, one in versions[name].items()
    }
    codes = sorted({key for name in weighted for t in since[name] for key in keys[name, t]})

    hierarchies = []
    for name, structures in in_force.items():
        owner = name if name in weighted else index.name
        nodes = sorted({code for structure in structures for code in structure.parents})
        number = {code: place for place, code in enumerate(codes)}
        cells = {code: number[key] for code in nodes if (key := calendar.cell_key(owner, code)) in number}
        stretches = zip(structures, since[owner], in_force[owner], strict=True)
        trees = [_tree(one, nodes, cells, len(codes), t, main) for one, t, main in stretches]
        hierarchies.append(Hierarchy(name, nodes, links, trees, structures))
    hierarchies, notices = with_history(db, calendar, hierarchies)
    updated = {
        one.name: [_weight_period(calendar, one, place) for place in range(len(links))]
        for one in hierarchies[: len(weighted)]
    }
    for place, one in enumerate(hierarchies):
        of_owner = zip(one.trees, updated.get(one.name, updated[index.name]), strict=True)
        hierarchies[place] = replace(
            one, trees=[replace(tree, weight_period=period) for tree, period in of_owner]
        )
    indexes = hierarchies[: len(weighted)]
    return IndexCells(
        codes,
        set[str]().union(*keys.values()) - set(codes),
        _whole(calendar, indexes) if index.other else indexes[0],
        [_methods(calendar, indexes, place) for place in range(len(links))],
        hierarchies + [_ratio(one, hierarchies) for one in index.ratio],
        notices,
    )


def _versions(db: Database, calendar: Calendar, name: str) -> dict[int, Structure]:
    """The structures at the base and at links. A file of any other wave must repeat the one in force."""
    found: dict[int, Structure] = {}
    weighted = name in [one.name for one in calendar.index.weighted]
    for t, source in calendar.structures[name].items():
        settings = setting_columns(calendar.index) if weighted else []
        structure = read_structure(db, calendar.inputs.table(db, source), weighted, settings)
        if t in calendar.links:
            found[t] = structure
        elif structure != (in_force := found[max(found)]):
            raise InputError(
                f"{structure.file} differs from {in_force.file}, but {source.wave} is not in index.links. "
                "Name a new structure after the last wave with the old weights, and list that wave."
            )
    return found


def _tree(
    structure: Structure, codes: list[str], cells: Mapping[str, int], count: int, since: int, main: Structure
) -> Tree:
    weighted = set(main.cells)
    if strangers := [code for code in structure.cells if code not in weighted]:
        raise InputError(
            f"{structure.file} has lowest nodes that are not cells of {main.file}, and so have no weight: "
            f"{first_few(map(quoted, strangers))}.{near_misses(strangers, weighted)} Correct or remove them."
        )
    number: dict[str | None, int] = {code: place for place, code in enumerate(codes)}
    node_of_cell, weight = np.full(count, -1), np.zeros(count)
    for code in structure.cells:
        node_of_cell[cells[code]], weight[cells[code]] = number[code], main.weights[code]
    parents = np.array([number.get(structure.parents.get(code), -1) for code in codes])
    return Tree(since, np.array([number[code] for code in structure.top_down]), parents, node_of_cell, weight)


def _weight_period(calendar: Calendar, hierarchy: Hierarchy, place: int) -> dict[int, Floats]:
    """See `Tree.weight_period`. A level from the history is a known multiple of that of the base."""
    tree, structure = hierarchy.trees[place], hierarchy.structures[place]
    stated = structure.setting("weight_period")
    period = np.array(
        [stated.get(hierarchy.codes[node], "") if node >= 0 else "" for node in tree.node_of_cell]
    )
    shares = {tree.since: (period == "") * 1.0}
    for name in sorted(set(period.tolist()) - {""}):
        cells, said = period == name, f'In {structure.file}, column "weight_period" holds {quoted(name)}'
        waves = [
            calendar.t(wave)
            for wave in periods.within(name.removesuffix(".0"), calendar.spec.survey.frequency)
        ]
        if not waves or waves[-1] > tree.since:
            raise InputError(
                f"{said}. Give a year, a quarter or a wave that ends by "
                f"{calendar.name(tree.since)}, when the weights take over."
            )
        known = hierarchy.has_levels([*waves, tree.since])[tree.node_of_cell] | (waves == [tree.since])
        if lacking := [quoted(hierarchy.codes[node]) for node in tree.node_of_cell[cells & ~known]]:
            raise InputError(
                f"{said}, but these cells have no level throughout it: {first_few(lacking)}. "
                "Give their levels in index.history, or update their weights "
                "yourself and leave the column empty."
            )
        for t in waves:
            multiple = (hierarchy.published(t) / hierarchy.published(0))[tree.node_of_cell] if t < 0 else 1
            shares[max(t, 0)] = shares.get(max(t, 0), 0) + np.where(cells, multiple, 0) / len(waves)
    return shares if stated else {}


def _methods(calendar: Calendar, indexes: Sequence[Hierarchy], place: int) -> CellMethods:
    index, kind = calendar.index, np.zeros(len(indexes[0].trees[place].weight), dtype=int)
    kinds: dict[CellMethod, int] = {ABSENT: 0}
    for one in indexes:
        found = methods_of(one.structures[place], index)
        for cell, node in enumerate(one.trees[place].node_of_cell.tolist()):
            if node >= 0:
                kind[cell] = kinds.setdefault(found[one.codes[node]], len(kinds))
    return CellMethods(list(kinds), kind, bool(index.base_price), index.unpriced_cells == "parent")


def _whole(calendar: Calendar, indexes: Sequence[Hierarchy]) -> Hierarchy:
    """The indexes under a root of their own, which is the last node."""
    starts = np.cumsum([0, *(len(one.codes) for one in indexes)])
    root, trees = int(starts[-1]), []
    for stretch in zip(*(one.trees for one in indexes), strict=True):
        nodes, parents, node_of_cell = [np.array([root])], [], np.full(len(stretch[0].weight), -1)
        period = {0: np.all([tree.node_of_cell < 0 for tree in stretch], axis=0) * 1.0}
        for tree, (start, _) in zip(stretch, pairwise(starts), strict=True):
            own = tree.node_of_cell >= 0
            nodes.append(tree.nodes + start)
            parents.append(np.where(tree.parent >= 0, tree.parent + start, np.where(tree.present, root, -1)))
            node_of_cell[own] = tree.node_of_cell[own] + start
            for t, share in (tree.weight_period or {tree.since: 1.0}).items():
                period[t] = period.get(t, 0) + own * share
        weight, since = np.sum([tree.weight for tree in stretch], axis=0), max(tree.since for tree in stretch)
        trees.append(
            Tree(
                since,
                np.concatenate(nodes),
                np.append(np.concatenate(parents), -1),
                node_of_cell,
                weight,
                period,
            )
        )
    codes = [calendar.cell_key(one.name, code) for one in indexes for code in one.codes]
    return Hierarchy("", [*codes, _WHOLE], indexes[0].links, trees, [])


def _place(ratio: NodeRatio, node: Node, hierarchies: Sequence[Hierarchy]) -> NodePlace:
    names, about = [one.name for one in hierarchies], f"The ratio {quoted(ratio.name)} names"
    if node.index and node.index not in names:
        raise InputError(
            f"{about} the index {quoted(node.index)}. Give one of {first_few(map(quoted, names))}."
        )
    hierarchy = hierarchies[place := names.index(node.index or names[0])]
    code = node.code or hierarchy.structures[-1].top_down[0]
    if lacking := [one.file for one in hierarchy.structures if code not in one.parents]:
        hint = did_you_mean(code, set(hierarchy.codes) - {code}) or " Name a node that every structure has."
        raise InputError(f"{about} the node {quoted(code)}, which {lacking[0]} lacks.{hint}")
    return NodePlace(place, hierarchy.codes.index(code))


def _ratio(ratio: NodeRatio, hierarchies: Sequence[Hierarchy]) -> Hierarchy:
    """A tree of one node, which rests on the cells of both its terms, each term with half of the weight."""
    terms = tuple(_place(ratio, node, hierarchies) for node in (ratio.numerator, ratio.denominator))
    if terms[0] == terms[1]:
        raise InputError(
            f"The ratio {quoted(ratio.name)} divides a node by itself. "
            "Give its numerator and its denominator."
        )
    (over, top), (under, bottom) = ((hierarchies[place], node) for place, node in terms)
    code, trees = f"{over.codes[top]}/{under.codes[bottom]}", []
    for one, other in zip(over.trees, under.trees, strict=True):
        weight = sum(
            row / row.sum() for row in (one.weights[[top]].toarray()[0], other.weights[[bottom]].toarray()[0])
        )
        trees.append(
            Tree(one.since, np.array([0]), np.array([-1]), np.where(weight > 0, 0, -1), np.asarray(weight))
        )
    label = f"{over.name} {over.codes[top]} over {under.name} {under.codes[bottom]}"
    structures = [Structure({code: None}, {}, {code: label}, "")] * len(trees)
    history = {t: 100 * over.published(t)[[top]] / under.published(t)[[bottom]] for t in over.history}
    return Hierarchy(ratio.name, [code], over.links, trees, structures, history, terms)
