"""What the commands print. In a table no cell is cut or wrapped, so a number is never shown in part."""

import sys
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TextIO

from surveymill.core.results import COLUMNS, Row, write_records


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def print_results(rows: Sequence[Row], output_format: str) -> None:
    if output_format == "table":
        write_table(rows, sys.stdout)
    else:
        write_records(COLUMNS, map(Row.cells, rows), output_format, sys.stdout)


def say(line: str) -> None:
    sys.stdout.flush()  # The two streams keep their order when both go to one file.
    print(line, file=sys.stderr, flush=True)


def shown(path: Path) -> Path:
    """A path as the user would type it from here."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def write_columns(
    header: Sequence[str], lines: Sequence[Sequence[str]], file: TextIO, numeric: Collection[str] = ()
) -> None:
    printable = [["".join(c if c.isprintable() else " " for c in cell) for cell in line] for line in lines]
    widths = [max(map(len, cells)) for cells in zip(header, *printable, strict=True)]
    for line in (header, ["-" * width for width in widths], *printable):
        cells = (
            cell.rjust(width) if title in numeric else cell.ljust(width)
            for title, cell, width in zip(header, line, widths, strict=True)
        )
        print("  ".join(cells).rstrip(), file=file)


def _plain(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def write_table(rows: Sequence[Row], file: TextIO) -> None:
    """The result table, without its empty columns and with its notes as footnotes."""
    notes = {note: number for number, note in enumerate(dict.fromkeys(r.note for r in rows if r.note), 1)}
    several_waves = len({row.wave for row in rows}) > 1
    labels: dict[str, Callable[[Row], str]] = {
        "wave": lambda row: row.wave if several_waves else "",
        "name": lambda row: row.name,
        "domain": lambda row: row.domain,
        "term": lambda row: row.term,
        "measure": lambda row: row.measure,
    }
    figures: dict[str, Callable[[Row], str]] = {
        "estimate": lambda row: row.printed(row.estimate),
        "se": lambda row: row.printed(row.se),
        "cv %": lambda row: _plain(row.cv_pct, ".1f"),
        "ci low": lambda row: row.printed(row.ci_low),
        "ci high": lambda row: row.printed(row.ci_high),
        "n": lambda row: _plain(row.n, ","),
        "p": lambda row: _plain(row.p_value if not row.other_waves else None, ".3f"),
        "deff": lambda row: _plain(row.deff, ".2f"),
        "gvf cv %": lambda row: _plain(row.gvf_cv_pct, ".1f"),
        "imputed %": lambda row: _plain(row.imputed_pct, ".1f"),
    }
    remarks: dict[str, Callable[[Row], str]] = {
        "flag": lambda row: row.flag,
        "note": lambda row: f"[{notes[row.note]}]" if row.note else "",
    }
    columns = {title: [cell(row) for row in rows] for title, cell in (labels | figures | remarks).items()}
    shown = {title: cells for title, cells in columns.items() if any(cells) or title == "estimate"}
    write_columns(list(shown), list(zip(*shown.values(), strict=True)), file, figures)
    for note, number in notes.items():
        print(f"[{number}] {note}", file=file)
