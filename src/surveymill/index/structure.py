"""Read a structure file: a tree of codes, with the weights and methods of its cells."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

from surveymill.core.columns import ROW, Table
from surveymill.core.database import Database, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.rules import ColumnRules, enforce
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
    settings: dict[str, dict[str, str]] = field(default_factory=dict)  # by column, and then by node

    def setting(self, column: str) -> dict[str, str]:
        """What a column says of each node, or else of its nearest ancestor."""
        own, found = self.settings.get(column, {}), dict[str, str]()
        for code in self.top_down if own else ():
            if value := own.get(code) or found.get(self.parents[code] or ""):
                found[code] = value
        return found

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


def read_structure(db: Database, table: Table, weighted: bool, settings: Sequence[str] = ()) -> Structure:
    """`weighted` is for a tree that gives the cells their weights. `settings` names optional columns."""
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
        {
            name: dict(
                db.rows(select(table.relation, code.code(), found.code(), where=f"{found.code()} != 'NA'"))
            )
            for name in settings
            if (found := table.find(name))
        },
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
