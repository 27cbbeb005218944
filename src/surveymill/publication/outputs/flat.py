"""The result table and the revisions as CSV and Parquet."""

import csv
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

import pyarrow
import pyarrow.parquet

from surveymill.core.results import COLUMNS, TEXT_COLUMNS, count_columns
from surveymill.publication import revisions
from surveymill.publication.release import Release

# A code such as -9, +5, "-" or "-2 to 3" can call nothing, so it is left as the file has it.
_FORMULA = re.compile(r"\s*(?:[=@]|[-+].*[(|!])", re.DOTALL)


@lru_cache(maxsize=2**14)
def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return "'" + cell if _FORMULA.match(cell) else cell


def write_csv(path: Path, header: Sequence[str], lines: Iterable[Sequence[str | float | None]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([as_text(c) if isinstance(c, str) else c for c in line] for line in lines)


def write_estimates(release: Release, path: Path) -> None:
    write_csv(path, COLUMNS, (row.cells() for row in release.rows))


def write_revisions(release: Release, path: Path) -> None:
    write_csv(path, revisions.COLUMNS, (revision.cells() for revision in release.revisions))


def write_parquet(release: Release, path: Path) -> None:
    types = dict.fromkeys(TEXT_COLUMNS, "string") | dict.fromkeys(count_columns(release.rows), "int64")
    columns = {
        name: pyarrow.array([getattr(row, name) for row in release.rows], types.get(name, "double"))
        for name in COLUMNS
    }
    with path.open("wb") as file:
        pyarrow.parquet.write_table(pyarrow.table(columns), file)
