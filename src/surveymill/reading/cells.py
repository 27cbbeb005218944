"""The fields of a file that holds text, stored as they are so that every row can be consulted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from surveymill.database import query
from surveymill.reading.assembly import check_width, tidy_name
from surveymill.reading.request import Request
from surveymill.reading.typed import trimmed

PRESENT = "nullif(nullif(<cell>, 'NA'), '.')"  # a cell, unless it may stand for a missing value


@dataclass(frozen=True)
class Cells:
    """A table of trimmed text in columns c0, c1, ..., without its blank rows."""

    request: Request
    relation: str
    names: dict[str, str]  # the file's name for each column

    def facts(self, columns: Iterable[str], aggregates: Sequence[str]) -> dict[str, Sequence[Any]]:
        """For each column, the values of some aggregates in which <cell> stands for it. It takes one scan."""
        columns = list(columns)
        if not columns:
            return {}
        listed = ", ".join(one.replace("<cell>", column) for column in columns for one in aggregates)
        found = self.request.db.row(query("reading/facts", aggregates=listed, cells=self.relation))
        size = len(aggregates)
        return {column: found[n * size : (n + 1) * size] for n, column in enumerate(columns)}


def store(request: Request, source: str, names: Sequence[str]) -> Cells:
    """Store a source whose columns are c0, c1, ... and hold text."""
    check_width(request, len(names))
    columns = [f"c{n}" for n in range(len(names))]
    select = query("reading/cells", trimmed=trimmed("columns(*)"), source=source, columns=", ".join(columns))
    named = dict(zip(columns, map(tidy_name, names), strict=True))
    return Cells(request, request.db.table("cells", select), named)
