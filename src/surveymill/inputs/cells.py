"""The fields of a file that holds text, stored as they are so that every row can be consulted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

from surveymill.core.database import query, select
from surveymill.inputs.assembly import check_width, tidy_name
from surveymill.inputs.request import Request

PRESENT = "nullif(nullif(<cell>, 'NA'), '.')"  # a cell, unless it may stand for a missing value
_COLUMNS_A_QUERY = 100  # The time to plan a query grows with the square of its width.


@dataclass(frozen=True)
class Cells:
    """A table of trimmed text in columns c0, c1, ..., without its blank rows."""

    request: Request
    relation: str
    names: dict[str, str]  # the file's name for each column

    def facts(self, columns: Iterable[str], aggregates: Sequence[str]) -> dict[str, Sequence[Any]]:
        """For each column, the values of some aggregates in which <cell> stands for it."""
        columns, size = list(columns), len(aggregates)
        found: list[Any] = []
        for start in range(0, len(columns), _COLUMNS_A_QUERY):
            batch = columns[start : start + _COLUMNS_A_QUERY]
            listed = [one.replace("<cell>", column) for column in batch for one in aggregates]
            found += self.request.db.row(select(self.relation, *listed))
        return {column: found[n * size : (n + 1) * size] for n, column in enumerate(columns)}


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


def store(request: Request, source: str, names: Sequence[str], needed: Tidying = Tidying.ALL) -> Cells:
    """Store a source whose columns are c0, c1, ... and hold text."""
    check_width(request, len(names))
    columns = [f"c{n}" for n in range(len(names))]
    values = trimmed("columns(*)", needed)
    sql = query("inputs/cells", trimmed=values, source=source, columns=", ".join(columns))
    named = dict(zip(columns, map(tidy_name, names), strict=True))
    return Cells(request, request.db.table("cells", sql), named)
