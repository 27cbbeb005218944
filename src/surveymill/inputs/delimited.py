"""CSV and TSV files. DuckDB reads a clean one directly; any other is first copied into a clean one."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import duckdb

from surveymill.core.columns import TEXT, Column
from surveymill.core.database import literal
from surveymill.core.errors import InputError, counted
from surveymill.core.scratch import scratch_folder
from surveymill.inputs import encoding, grid, limits, na
from surveymill.inputs.assembly import check_width
from surveymill.inputs.cells import Cells, Tidying, store
from surveymill.inputs.csv_fast_path import is_bare
from surveymill.inputs.grid import Dialect, records, sniff
from surveymill.inputs.request import Content, Request, path_literal
from surveymill.inputs.text_values import interpret

_TAIL_BYTES = 8192
_BARE_NA = "['NA', ' NA', 'NA ', ' NA ']"
_TEXT_AFTER_BLANK_ROW = re.compile(rb"(\n|\r(?!\n))[ \t,;|\"]*[\r\n]+[^\s,;|]")


def read_delimited(request: Request, path: Path) -> Content:
    dialect = _clean_dialect(request, path)
    if dialect and len(dialect.header.fields) <= limits.WIDE and is_bare(request, path, dialect):
        return _as_it_stands(request, path, dialect)
    if dialect and (needed := _tidying(path)) is not None:
        # The careful reading mends what DuckDB refuses, or names its line.
        with suppress(duckdb.InvalidInputException):
            return _load(request, path, dialect, needed, {"encoding": "utf-8"})
    with TemporaryDirectory(dir=scratch_folder()) as scratch:
        return _read_carefully(request, path, Path(scratch))


def _read_carefully(request: Request, path: Path, scratch: Path) -> Content:
    codec = encoding.detect(request, path)
    dialect = _dialect(request, path, codec)
    notes: list[int] = []

    def rows() -> Iterator[grid.FileRow]:
        found = records(encoding.lines(request, path, codec), dialect.delimiter)
        return grid.body(request, found, dialect.header, notes)

    clean = scratch / "clean.csv"
    with clean.open("w", encoding="utf-8", newline="") as out:
        out.write("header\n")
        out.writelines(_checked_rows(request, rows(), dialect))
    detected = {"encoding": codec.removesuffix("-sig"), "footer_lines": notes}
    try:
        return _load(request, clean, dialect, Tidying.ALL, detected)
    except duckdb.InvalidInputException:
        raise _misquoted(request, rows(), dialect) from None


def _tidying(path: Path) -> Tidying | None:
    """What a file's bytes show that its fields may need. None if DuckDB would misread some."""
    needed = Tidying.NONE
    for block in encoding.blocks(path):
        if b"\0" in block or b"\x1a" in block or (b" " in block and b'  "' in block):
            return None
        needed |= Tidying.SPACES if b" " in block else Tidying.NONE
        needed |= Tidying.TABS if b"\t" in block else Tidying.NONE
        needed |= Tidying.NONE if block.isascii() else Tidying.ACCENTS
    return needed


def _dialect(request: Request, path: Path, codec: str) -> Dialect:
    wanted = grid.HEAD_ROWS + (request.options.header_row or 0)
    return sniff(request, list(islice(encoding.lines(request, path, codec), wanted)))


def _clean_dialect(request: Request, path: Path) -> Dialect | None:
    """The dialect of a file whose two ends show plain UTF-8, a header on the first line and no footer."""
    with path.open("rb") as file:
        start = file.read(_TAIL_BYTES)
        file.seek(max(path.stat().st_size - _TAIL_BYTES, 0))
        tail = file.read()
    if b"\0" in start or request.options.footer_rows or _TEXT_AFTER_BLANK_ROW.search(tail):
        return None
    try:
        dialect = _dialect(request, path, "utf-8-sig")
    except UnicodeDecodeError:
        return None
    return dialect if dialect.header.line == 1 and dialect.header.text.count("\n") == 1 else None


def _source(path: Path, dialect: Dialect, null: str) -> str:
    """SQL for the rows below the first line, as text in columns c0, c1, ..."""
    types = ", ".join(f"c{n}: 'varchar'" for n in range(len(dialect.header.fields)))
    return (
        f"read_csv({path_literal(path)}, auto_detect = false, header = false, skip = 1, "
        f"columns = {{{types}}}, delim = {literal(dialect.delimiter)}, quote = '\"', escape = '\"', "
        f"nullstr = {null}, allow_quoted_nulls = false, compression = 'none', hive_partitioning = false)"
    )


def _layout(dialect: Dialect) -> dict[str, Any]:
    return {"format": "delimited", "delimiter": dialect.delimiter, "header_row": dialect.header.line}


def _as_it_stands(request: Request, path: Path, dialect: Dialect) -> Content:
    names = dialect.header.fields
    check_width(request, len(names))
    columns = [(Column(name, TEXT, is_plain=True), f"c{n}") for n, name in enumerate(names)]
    source = _source(path, dialect, "['', '.']")
    detected = _layout(dialect) | {"encoding": "utf-8", "decimal": "."}
    if request.is_scanned_once:
        return Content(source, "row_number() over ()", columns, detected)
    return Content(request.db.table("cells", f"from {source}"), "rowid + 1", columns, detected)


def _load(
    request: Request, path: Path, dialect: Dialect, needed: Tidying, detected: dict[str, Any]
) -> Content:
    names = dialect.header.fields
    columns = [f"c{n}" for n in range(len(names))]
    bare = dialect.bare_columns()
    quoted = {column for n, column in enumerate(columns) if n not in (bare or ())}

    def reread(marked: Sequence[str]) -> Cells:
        request.db.drop(cells.table)
        marks = "case when <cell> is null then 'NA' when {} = 'NA' then " + na.QUOTED_NA + " else <cell> end"
        mended = {
            marks.format("trim(<cell>)"): quoted & {*marked},
            marks.format("<cell>"): {*marked} - quoted,
        }
        return store(request, _source(path, dialect, _BARE_NA), names, needed, mended)

    # DuckDB passes over surplus fields that equal its null string, so this reading must have none.
    cells = store(request, _source(path, dialect, "chr(1)"), names, needed)
    quoting = None if bare is None else na.Quoting(quoted, bool(bare), reread)
    return interpret(cells, _layout(dialect) | detected, quoting)


def _checked_rows(request: Request, rows: Iterator[grid.FileRow], dialect: Dialect) -> Iterator[str]:
    """The text of each row of data, or a refusal at the first that has too few or too many fields."""
    width, delimiter = len(dialect.header.fields), dialect.delimiter
    # Some programs end every row with a delimiter, but not the header; others do the reverse.
    spare = bool(dialect.rows) and all(row.fields[width:] == [""] for row in dialect.rows)
    named = max(n for n, name in enumerate(dialect.header.fields, 1) if name.strip())
    aligned = re.compile(rf'(^|{re.escape(delimiter)})  +"')  # DuckDB allows one space before a quote.
    for row in rows:
        text, size = row.text.removesuffix("\n"), len(row.fields)
        text = aligned.sub(r'\1"', text) if '  "' in text else text
        if spare and row.fields[width:] == [""]:
            yield text[: text.rindex(delimiter)] + "\n"
        elif not spare and named <= size <= width:
            yield text + delimiter * (width - size) + "\n"
        else:
            raise _ragged(request, row, dialect.header)


def _ragged(request: Request, row: grid.FileRow, header: grid.FileRow) -> InputError:
    if row.text.count('"') % 2:
        remedy = "Close the quote that opens there, or export the file again if it was cut short."
    elif len(row.fields) > len(header.fields):
        remedy = (
            "Put quotes around any value that holds the delimiter. If the table was misread, "
            f"set {request.key('delimiter')} or {request.key('header_row')}."
        )
    else:
        remedy = (
            "Complete the row, or export the file again if it was cut short. "
            f"If notes follow the data, give their number of rows in {request.key('footer_rows')}."
        )
    return InputError(
        f"In {request.label}, line {row.line} has {counted(len(row.fields), 'field')}, "
        f"but the header on line {header.line} has {len(header.fields)}. {remedy}"
    )


def _misquoted(request: Request, rows: Iterator[grid.FileRow], dialect: Dialect) -> InputError:
    """Why DuckDB refused rows that have the right number of fields."""
    delimiter = re.escape(dialect.delimiter)
    field = rf'(?: ?"(?:[^"]|"")*+" *|(?! ?")[^{delimiter}\n]*+)'
    well_quoted = re.compile(rf"{field}(?:{delimiter}{field})*+\n?")
    for row in rows:
        if not well_quoted.fullmatch(row.text):
            return InputError(
                f"In {request.label}, line {row.line} has a quote that does not close its field. "
                'Write a quote inside a value as "", or export the file again if it was cut short.'
            )
    return limits.exceeded(
        f"A row of {request.label}", limits.LINE_BYTES, "bytes", "Check that it is a table."
    )
