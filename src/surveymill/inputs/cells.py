"""The fields of a file that holds text, stored as they are so that every row can be consulted."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

from surveymill.core.database import query, select
from surveymill.inputs import limits
from surveymill.inputs.assembly import check_width, tidy_name
from surveymill.inputs.request import Request

PRESENT = "nullif(nullif(<cell>, 'NA'), '.')"  # a cell, unless it may stand for a missing value
_COLUMNS_A_QUERY = 100  # The time to plan a query grows with the square of its width.
_FEW_ROWS = 10_000  # They cost less to stack in one column than their queries do to plan.


@dataclass(frozen=True)
class Cells:
    """A table of trimmed text in columns c0, c1, ..., without its blank rows."""

    request: Request
    relation: str
    names: dict[str, str]  # the file's name for each column
    table: str  # It is the relation itself, unless a wide file's rows are held as lists.

    def facts(self, columns: Iterable[str], aggregates: Sequence[str]) -> dict[str, Sequence[Any]]:
        """For each column, the values of some aggregates in which <cell> stands for it."""
        columns, size = list(columns), len(aggregates)
        if self._is_quicker_stacked(len(columns)):
            return self._facts_in_one_column(columns, aggregates)
        found: list[Any] = []
        for start in range(0, len(columns), _COLUMNS_A_QUERY):
            batch = columns[start : start + _COLUMNS_A_QUERY]
            listed = [one.replace("<cell>", column) for column in batch for one in aggregates]
            found += self.request.db.row(select(self.relation, *listed))
        return {column: found[n * size : (n + 1) * size] for n, column in enumerate(columns)}

    def _is_quicker_stacked(self, columns: int) -> bool:
        if self.table != self.relation:
            return bool(columns and self.request.db.count(self.table))
        return columns > _COLUMNS_A_QUERY and 0 < self.request.db.count(self.table) <= _FEW_ROWS

    def _facts_in_one_column(self, columns: list[str], aggregates: Sequence[str]) -> dict[str, Sequence[Any]]:
        places = ", ".join(str(int(column[1:]) + 1) for column in columns)
        listed = (
            f"[{', '.join(columns)}]" if self.table == self.relation else f"list_select(fields, [{places}])"
        )
        facts = ", ".join(one.replace("<cell>", "cell") for one in aggregates)
        sql = query("inputs/cell_facts", cells=self.table, listed=listed, width=len(columns), facts=facts)
        return dict(zip(columns, self.request.db.rows(sql), strict=True))


class Tidying(Flag):
    """What text may need. Each costs time, which a file that has no such character need not spend."""

    NONE = 0
    SPACES = auto()
    TABS = auto()
    ACCENTS = auto()
    ALL = SPACES | TABS | ACCENTS


def trimmed(text: str, needed: Tidying = Tidying.ALL) -> str:
    """SQL for text without the spaces around it, with composed accents; null if nothing is left."""
    tidy = f"trim({text})" if needed else text
    if Tidying.TABS in needed:  # Plain trim leaves tabs, and trimming named characters is slow.
        tidy = (
            f"case when contains({text}, chr(9)) then trim({text}, chr(9) || ' ' || chr(160)) else {tidy} end"
        )
    if Tidying.ACCENTS in needed:
        tidy = f"nfc_normalize({tidy})"
    return f"nullif({tidy}, '')"


def store(
    request: Request,
    source: str,
    names: Sequence[str],
    needed: Tidying = Tidying.ALL,
    mended: Mapping[str, Collection[str]] | None = None,
) -> Cells:
    """Store a source whose columns are c0, c1, ... and hold text.

    `mended` has SQL in which <cell> stands for a field, with the columns that are to go through it first.
    """
    check_width(request, len(names))
    columns, mended = [f"c{n}" for n in range(len(names))], mended or {}
    db, named = request.db, dict(zip(columns, map(tidy_name, names), strict=True))
    if len(names) <= limits.WIDE:
        values = ", ".join(f"{sql.replace('<cell>', c)} as {c}" for sql, some in mended.items() for c in some)
        source = f"({select(source, f'* replace ({values})')})" if values else source
        sql = query(
            "inputs/cells", trimmed=trimmed("columns(*)", needed), source=source, columns=", ".join(columns)
        )
        table = db.table("cells", sql)
        return Cells(request, table, named, table)
    fields = f"[{', '.join(columns)}]"
    for sql, some in mended.items():
        marks = "".join("1" if column in some else "0" for column in columns)
        mend = f"case when '{marks}'[place] = '1' then {sql.replace('<cell>', 'field')} else field end"
        fields = f"list_transform({fields}, lambda field, place: {mend})"
    table = db.table(
        "cells", query("inputs/wide_cells", trimmed=trimmed("field", needed), source=source, fields=fields)
    )
    listed = (f"fields[{n}] as {column}" for n, column in enumerate(columns, 1))
    return Cells(request, f"({select(table, 'rowid', *listed)})", named, table)
