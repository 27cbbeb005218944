"""Find which cells add up to which, from the units that they share.

Looking at units, and not at the spec, also finds nested classifications and `where` conditions that overlap.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, replace

from scipy.cluster.hierarchy import DisjointSet

from surveymill.core.database import Database, query
from surveymill.core.results import CROSS
from surveymill.core.stages import COUNT, Amount, NodeKey, NodeTree, Summed, TableLayout
from surveymill.publication.disclosure.review import Cell, Sum, base_of


@dataclass(frozen=True)
class CellTable:
    """An estimate in one wave."""

    layout: TableLayout
    cells: list[Cell]
    units: str  # the relation of its contributors, with each unit a company
    is_count: bool  # whether its variable is 0 or 1 throughout


@dataclass(frozen=True)
class _Split:
    """Cells that divide some units between them, and each sum the same thing over their own."""

    cells: Sequence[Cell]
    members: str
    columns: tuple[str, ...]  # what the codes of a cell, and then its term, are codes of
    universe: str | None  # splits with the same one cover the same units, but for missing values
    exact: bool = True

    @property
    def is_base(self) -> bool:
        return self.cells[0].base

    def codes(self, cell: Cell, columns: Sequence[str]) -> tuple[str, ...]:
        codes = dict(zip(self.columns, [*(code for _, code in cell.codes), cell.term], strict=False))
        return tuple(codes[column] for column in columns)


def _summed(table: CellTable, given: set[Amount]) -> Iterator[Summed]:
    """What a table's cells are sums of. `given` has the amounts that some table gives exactly."""
    traits = table.layout.traits
    for summed in traits.sums:
        is_column = summed.amount.kind == "column"
        if traits.is_exact or not is_column or summed.amount in given:
            yield summed
        if traits.is_exact and is_column and not summed.is_base and table.is_count:
            yield Summed(COUNT)


def _split(db: Database, table: CellTable, counts: bool, base: bool) -> _Split:
    layout, term_column = table.layout, table.layout.traits.term_column
    cells = list(dict.fromkeys(map(base_of, table.cells))) if base else table.cells
    by_term = term_column is not None and not base
    ones_only = counts and not base and not by_term
    labels = {
        "cell": range(len(cells)),
        "codes": [[code for _, code in cell.codes] for cell in cells],
        "term": [cell.term if by_term else "" for cell in cells],
    }
    members = query(
        "publication/members",
        contributors=table.units,
        cells=db.upload("cells", labels),
        term="units.term" if by_term else "''",
        kept="units.value = 1" if ones_only else "true",
        adds_nothing="false" if base or counts else "units.value is not distinct from 0",
    )
    columns = (*layout.by, term_column) if term_column and by_term else layout.by
    universe = None if ones_only else layout.where
    return _Split(cells, db.table("members", members), columns, universe, layout.traits.is_exact)


def _sums_between(db: Database, one: _Split, other: _Split) -> Iterator[Sum]:
    """A group of cells that is closed under sharing units adds up to the same in both splits."""
    alike = one.universe is not None and one.universe == other.universe
    groups = DisjointSet([*one.cells, *other.cells])
    occupied: set[Cell] = set()
    inexact: set[Cell] = set()
    open_ended: set[Cell] = set()
    for first, second, adds_nothing in db.rows(
        query("publication/overlap", one=one.members, other=other.members)
    ):
        cells = [split.cells[place] for split, place in ((one, first), (other, second)) if place is not None]
        occupied.update(cells)
        groups.merge(cells[0], cells[-1])
        if len(cells) == 1:
            (inexact if alike or adds_nothing else open_ended).add(cells[0])
    if alike:
        for cell, neighbour in _places_of_empty_cells(one, other, occupied):
            groups.merge(cell, neighbour)
    ones = set(one.cells)
    for group in groups.subsets():
        left, right = sorted(group & ones), sorted(group - ones)
        if left and right and not group & open_ended:
            yield Sum(tuple(left), tuple(right), one.exact and other.exact and not group & inexact)


def _places_of_empty_cells(one: _Split, other: _Split, occupied: set[Cell]) -> Iterator[tuple[Cell, Cell]]:
    """A cell with no unit belongs with the cells that have its codes."""
    shared = [column for column in one.columns if column in other.columns]
    coded = [(cell, split.codes(cell, shared)) for split in (one, other) for cell in split.cells]
    neighbours = {codes: cell for cell, codes in sorted(coded, key=lambda pair: pair[0] in occupied)}
    return ((cell, neighbours[codes]) for cell, codes in coded if cell not in occupied)


def _joined_parts(db: Database, splits: Sequence[_Split]) -> Iterator[_Split]:
    """Tables that differ in `where` alone and share no unit, such as men and women, read as one table."""
    parts = [split for split in splits if split.universe and not split.is_base]
    for start, whole in enumerate(parts):
        for part in parts[start + 1 :]:
            overlap = query("publication/overlap", one=whole.members, other=part.members)
            if part.columns != whole.columns or any(None not in pair for pair in db.rows(overlap)):
                continue
            both = query(
                "publication/joined_members", one=whole.members, other=part.members, cells=len(whole.cells)
            )
            members = db.view("members", both)
            exact = whole.exact and part.exact
            whole = replace(
                whole, cells=[*whole.cells, *part.cells], members=members, universe=None, exact=exact
            )
            yield whole


def _worth_comparing(one: _Split, other: _Split, counts: bool) -> bool:
    if (one.is_base and other.is_base) or not set(one.cells).isdisjoint(other.cells):
        return False
    # Shares of unrelated columns only tell that each adds up to one, and there are many such pairs.
    own_base = one.cells[0].name == other.cells[0].name
    ours, theirs = ({part for name in split.columns for part in name.split(CROSS)} for split in (one, other))
    related = own_base or None in (one.universe, other.universe) or ours & theirs
    return not counts or bool(related)


def sums_of_tables(db: Database, tables: Sequence[CellTable]) -> list[Sum]:
    """The sums that hold between the estimates of one wave."""
    exact = [
        summed for table in tables if table.layout.traits.is_exact for summed in table.layout.traits.sums
    ]
    given = {summed.amount for summed in exact if not summed.is_base}
    families = defaultdict(list)
    for table in tables:
        for summed, base in _summed(table, given):
            families[summed].append((table, base))
    sums: list[Sum] = []
    for summed, roles in families.items():
        if len(roles) == 1 or all(base for _, base in roles):
            continue
        splits = [_split(db, table, summed == COUNT, base) for table, base in roles]
        pairs = [*itertools.combinations(splits, 2), *itertools.product(_joined_parts(db, splits), splits)]
        for one, other in pairs:
            if _worth_comparing(one, other, summed == COUNT):
                sums += _sums_between(db, one, other)
        for split in splits:
            db.drop(split.members)
    return sorted(set(sums))


def sums_of_trees(
    trees: Mapping[str, NodeTree],
    cells: Sequence[Cell],
    links: Sequence[tuple[NodeKey, list[NodeKey]]],
    imputed: Set[Cell],
) -> list[Sum]:
    """In one wave of an index, a parent is its children. `links` ties further nodes together.

    A wholly imputed node moves as its parent does. It so stands for the parent, and covers no sibling.
    """
    by_code = {(cell.name, cell.codes[0][1]): cell for cell in cells}
    children, sums = defaultdict(list), []
    for (name, code), cell in by_code.items():
        if (parent := by_code.get((name, trees[name][code][0] or ""))) is not None:
            if cell in imputed:
                sums.append(Sum((parent,), (cell,)))
            else:
                children[parent].append(cell)
    sums += [Sum((parent,), tuple(below)) for parent, below in children.items()]
    linked = (
        (by_code[node], [by_code[one] for one in others])
        for node, others in links
        if by_code.keys() >= {node, *others}
    )
    return sums + [Sum((cell,), tuple(others)) for cell, others in linked]
