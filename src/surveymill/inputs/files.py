"""Choose the reader for a file or a data frame."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

from surveymill.core.columns import ROW, TEXT, Column, Table
from surveymill.core.database import Database, select
from surveymill.core.errors import InputError
from surveymill.core.progress import counting
from surveymill.core.scratch import scratch_folder
from surveymill.inputs import statistical, typed
from surveymill.inputs.archives import unpack
from surveymill.inputs.assembly import assemble, check_missing_columns, stack
from surveymill.inputs.delimited import read_delimited
from surveymill.inputs.excel import read_workbook
from surveymill.inputs.fixed_width import layout_fields, read_fixed_width
from surveymill.inputs.request import PARQUET, Content, Request
from surveymill.spec import Input, Reading
from surveymill.spec.input import TABLE_ROLE

Locate = Callable[[str], Path]  # finds the file of a layout

# The first bytes of files that hold data, but that cannot be read: what each is, and what to do.
_UNREADABLE = {
    rb"RD[XAB][23]\n|X\n\0\0\0": (
        "an R data file",
        'In R, save the table with write.csv(x, "x.csv", row.names = FALSE), or arrow::write_parquet.',
    ),
    rb"\*\*COMPRESSED\*\*|LIB CONTROL": (
        "a SAS CPORT file, which is not the XPORT transport format",
        "In SAS, restore it with PROC CIMPORT, and give the .sas7bdat file.",
    ),
    rb"SQLite format 3": ("a SQLite database", "Export the table as CSV or Parquet."),
    rb"\x89HDF": ("an HDF5 file", "Export the table as CSV or Parquet."),
    rb"ARROW1\0\0|FEA1\0": ("an Arrow or Feather file", "Save it as Parquet."),
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": ("a 7z, RAR or Zstandard archive", "Unpack it first."),
    rb"%PDF-": ("a PDF document", "Give the table as a CSV file or a workbook."),
    rb'\s*(\[\s*)?\{\s*"': ("a JSON file", "Save it as CSV, with a row for each record."),
}


def read_files(
    db: Database,
    files: Mapping[str, Path],
    label: str,
    options: Input,
    role: str,
    locate: Locate = Path,
    wave: str = "",
    is_scanned_once: bool = False,
) -> Table:
    """Read one table from its files. `wave` completes the name of a layout, sheet or table."""
    reading = options.reading(role)
    named = {key: getattr(reading, key) for key in ("layout", "sheet", "table")}
    reading = reading.model_copy(
        update={k: name.replace("{wave}", wave) for k, name in named.items() if name}
    )
    request = Request(db, label, role, reading, options.id, is_scanned_once, bool(options.query))
    with counting(f"Reading {label}"):
        if len(files) == 1:
            table = _read(request, next(iter(files.values())), locate)
        else:
            parts = [_read(replace(request, label=name), path, locate) for name, path in files.items()]
            table = stack(db, parts, label)
    if own := getattr(options.files, role, None) or options.files.tables.get(role.removeprefix(TABLE_ROLE)):
        check_missing_columns(table, own, request.key("missing"))
    return table


def read_frame(db: Database, frame: object, label: str, options: Input, role: str) -> Table:
    request = Request(db, label, role, options.reading(role), options.id, is_queried=bool(options.query))
    return assemble(request, typed.read_data_frame(request, frame))


def read_text(db: Database, path: Path, label: str) -> Table:
    """A text as a table of one cell, so that it is snapshotted and hashed like any other input."""
    try:
        content = path.read_bytes()
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except (OSError, UnicodeDecodeError):
        raise InputError(f"{label} cannot be read as text. Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{label} is not text. Save it as UTF-8.")
    cell = {"text": [re.sub(r"\r\n?", "\n", text)], ROW: [1]}
    return Table(db.upload("text", cell), label, {"text": Column("text", TEXT)})


def text_of(db: Database, table: Table) -> str:
    return str(db.row(select(table.relation, table.columns["text"].stored))[0])


def _read(request: Request, path: Path, locate: Locate) -> Table:
    if not path.exists():
        raise InputError(
            f"{request.label} does not exist. Check the path, which starts from the spec's folder."
        )
    try:
        if path.is_dir():
            return assemble(request, typed.read_parquet_folder(request, path))
        with TemporaryDirectory(dir=scratch_folder()) as scratch:
            copies = unpack(request, path, Path(scratch))
            if not copies:
                return assemble(request, _content(request, path, locate))
            parts = [_read_copy(request, copy, locate, is_alone=len(copies) == 1) for copy in copies]
        return stack(request.db, parts, request.label) if len(parts) > 1 else parts[0]
    except OSError as error:
        raise InputError(f"Cannot read {request.label}: {error.strerror or error}.") from None
    except duckdb.OutOfMemoryException:
        raise
    except duckdb.Error as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"Cannot read {request.label} ({cause}). Check that it is whole, and not open in a program."
        ) from None


def _read_copy(request: Request, copy: Path, locate: Locate, is_alone: bool) -> Table:
    """The copy is soon deleted, so no view may rest on it."""
    part = replace(request, label=request.label if is_alone else f"{request.label}/{copy.name}")
    content = _content(replace(part, is_scanned_once=False), copy, locate)
    rests_on_file = content.detected.get("format") == "parquet"
    return assemble(
        part, replace(content, detected=content.detected | {"packed": True}, is_worth_copying=rests_on_file)
    )


def _content(request: Request, path: Path, locate: Locate) -> Content:
    """The first bytes tell the format where they can, since exports are often misnamed."""
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(20)
    if not start:
        raise InputError(f"{request.label} is empty. Export it again.")
    for mark, (kind, remedy) in _UNREADABLE.items():
        if re.match(mark, start):
            raise InputError(f"{request.label} is {kind}, and cannot be read. {remedy}")
    if suffix in PARQUET or start.startswith(b"PAR1\x15"):
        return typed.read_parquet(request, path)
    if start[8:12] == b"DUCK" and b"\0" in start:
        return typed.read_duckdb(request, path)
    if suffix in statistical.FORMATS:
        return statistical.read_statistical(request, path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(request, path)
    if name := request.options.layout:
        plain = Reading(encoding=request.options.encoding)
        layout = _read(Request(request.db, name, request.role, plain), locate(name), locate)
        return read_fixed_width(request, path, layout_fields(request, layout))
    return read_delimited(request, path)
