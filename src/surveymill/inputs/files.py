"""Choose the reader for a file or a data frame."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import duckdb

from surveymill.core.columns import Table
from surveymill.core.database import Database
from surveymill.core.errors import InputError
from surveymill.inputs import statistical, typed
from surveymill.inputs.assembly import assemble, check_missing_columns, stack
from surveymill.inputs.delimited import read_delimited
from surveymill.inputs.excel import read_workbook
from surveymill.inputs.fixed_width import layout_fields, read_fixed_width
from surveymill.inputs.request import Content, Request
from surveymill.spec import Input, Reading

if TYPE_CHECKING:
    import pandas as pd

_PARQUET = (".parquet", ".pq")


def read_files(
    db: Database,
    paths: list[Path],
    label: str,
    options: Input,
    role: str,
    folder: Path = Path(),
    wave: str = "",
    is_scanned_once: bool = False,
) -> Table:
    """Read one table from its files. `folder` and `wave` complete the name of a layout, sheet or table."""
    reading = options.reading(role)
    named = {key: getattr(reading, key) for key in ("layout", "sheet", "table")}
    reading = reading.model_copy(
        update={k: name.replace("{wave}", wave) for k, name in named.items() if name}
    )
    request = Request(db, label, role, reading, options.id, is_scanned_once)
    if len(paths) == 1:
        table = _read(request, paths[0], folder)
    else:
        names = {path: path.relative_to(folder) if path.is_relative_to(folder) else path for path in paths}
        parts = [_read(replace(request, label=name.as_posix()), path, folder) for path, name in names.items()]
        table = stack(db, parts, label)
    if own := getattr(options.files, role, None):
        check_missing_columns(table, own, request.key("missing"))
    return table


def read_frame(db: Database, frame: "pd.DataFrame", label: str, options: Input, role: str) -> Table:
    request = Request(db, label, role, options.reading(role), options.id)
    return assemble(request, typed.read_data_frame(request, frame))


def _read(request: Request, path: Path, folder: Path) -> Table:
    if not path.is_file():
        raise InputError(
            f"{request.label} does not exist. Check the path, which starts from the spec's folder."
        )
    try:
        return assemble(request, _content(request, path, folder))
    except OSError as error:
        raise InputError(f"Cannot read {request.label}: {error.strerror or error}.") from None
    except duckdb.OutOfMemoryException:
        raise
    except duckdb.Error as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f"Cannot read {request.label} ({cause}). Check that it is whole, and not open in a program."
        ) from None


def _content(request: Request, path: Path, folder: Path) -> Content:
    """The first bytes tell the format where they can, since exports are often misnamed."""
    suffix = path.suffix.lower()
    with path.open("rb") as file:
        start = file.read(20)
    if not start:
        raise InputError(f"{request.label} is empty. Export it again.")
    if suffix in _PARQUET or start.startswith(b"PAR1\x15"):
        return typed.read_parquet(request, path)
    if start[8:12] == b"DUCK" and b"\0" in start:
        return typed.read_duckdb(request, path)
    if suffix in statistical.FORMATS:
        return statistical.read_statistical(request, path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return read_workbook(request, path)
    if name := request.options.layout:
        plain = Reading(encoding=request.options.encoding)
        layout = _read(
            Request(request.db, name, request.role, plain), folder / name.replace("\\", "/"), folder
        )
        return read_fixed_width(request, path, layout_fields(request, layout))
    return read_delimited(request, path)
