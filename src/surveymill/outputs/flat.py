"""The result table and the revisions as CSV and Parquet."""

import csv
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pyarrow
import pyarrow.parquet

from surveymill.publication import revisions
from surveymill.publication.release import Release
from surveymill.results import COLUMNS, COUNT_COLUMNS, TEXT_COLUMNS

# A code such as -9, +5, "-" or "-2 to 3" can call nothing, so it is left as the file has it.
_FORMULA = re.compile(r"\s*(?:[=@]|[-+].*[(|!])", re.DOTALL)


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run."""
    return "'" + cell if _FORMULA.match(cell) else cell


def write_csv(path: Path, header: Sequence[str], lines: Iterable[Sequence[str | float | None]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows([as_text(c) if isinstance(c, str) else c for c in line] for line in lines)


def _parquet_type(column: str) -> pyarrow.DataType:
    if column in TEXT_COLUMNS:
        return pyarrow.string()
    return pyarrow.int64() if column in COUNT_COLUMNS else pyarrow.float64()


def write_flat_files(release: Release, folder: Path) -> None:
    lines = [row.cells() for row in release.rows]
    write_csv(folder / "estimates.csv", COLUMNS, lines)
    write_csv(folder / "revisions.csv", revisions.COLUMNS, (one.cells() for one in release.revisions))
    columns = {
        column: pyarrow.array([line[place] for line in lines], _parquet_type(column))
        for place, column in enumerate(COLUMNS)
    }
    with (folder / "estimates.parquet").open("wb") as file:
        pyarrow.parquet.write_table(pyarrow.table(columns), file)
