"""Sources whose columns have types: Parquet, a DuckDB table and a data frame."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from surveymill.core.columns import TEXT, Column, folded
from surveymill.core.database import identifier, literal, query, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.numbers import SAS_ZERO
from surveymill.inputs import limits
from surveymill.inputs.assembly import check_width
from surveymill.inputs.cells import trimmed
from surveymill.inputs.request import Content, Request, files_in, parquet_source, path_literal

if TYPE_CHECKING:
    import pandas as pd

_LARGE_ROW_GROUP, _MOST_BYTES_COPIED = 150_000, 200_000_000
_KEPT_TYPE = re.compile(
    r"U?(TINYINT|SMALLINT|INTEGER|BIGINT)|DOUBLE|FLOAT|DECIMAL\(\d+,\d+\)|BOOLEAN|DATE|TIMESTAMP"
)


def _typed(name: str, stored: str, kind: str) -> tuple[Column, str]:
    if _KEPT_TYPE.fullmatch(kind):
        return Column(name, kind), stored
    if kind == "TIMESTAMP WITH TIME ZONE":  # The machine's own time zone must not show in a code.
        return Column(name, "TIMESTAMP"), f"timezone('UTC', {stored})"
    if re.fullmatch("TIMESTAMP_[A-Z]+", kind):
        return Column(name, "TIMESTAMP"), f"{stored}::timestamp"
    return Column(name, TEXT), f"nullif({trimmed(f'{stored}::varchar')}, '.')"


def _content(request: Request, source: str, row: str, names: Sequence[str], **detected: Any) -> Content:
    described = request.db.rows(f"describe from {source}")
    columns = [
        _typed(name, identifier(stored), kind)
        for name, (stored, kind, *_) in zip(names, described, strict=True)
    ]
    return Content(source, row, columns, detected)


def read_parquet(request: Request, path: Path) -> Content:
    """A view on the file, unless it is small and its row groups are too large for cores to share."""
    source = parquet_source(path)
    names = _top_level(
        request.db.rows(select(f"parquet_schema({path_literal(path)})", "name", "num_children"))
    )
    hidden = "file_row_number" in map(str.lower, names)
    row = "row_number() over ()" if hidden else "file_row_number + 1"
    largest_group, size = request.db.row(query("inputs/row_groups", path=path_literal(path)))
    content = _content(request, source, row, names, format="parquet")
    is_small = size <= _MOST_BYTES_COPIED and len(names) <= limits.WIDE
    return replace(content, is_worth_copying=largest_group > _LARGE_ROW_GROUP and is_small)


def read_parquet_folder(request: Request, folder: Path) -> Content:
    """One table in many files. A folder named like year=2025 gives its files a column."""
    if any((folder / log).exists() for log in ("_delta_log", ".hoodie")) or any(
        folder.glob("metadata/*.avro")
    ):
        raise InputError(
            f"{request.label} is a Delta, Hudi or Iceberg table, whose folder keeps deleted rows too. "
            "Export its present rows as Parquet."
        )
    files = files_in(folder)
    keys = list(dict.fromkeys(key for file in files for key in _partition(file.relative_to(folder))))
    paths = f"[{', '.join(map(path_literal, files))}]"
    parts = {
        f"_part{n}": [_partition(file.relative_to(folder)).get(key) for file in files]
        for n, key in enumerate(keys)
    }
    listed = request.db.upload("parts", {"_file": [str(file.absolute()) for file in files], **parts})
    stored = request.db.table("cells", query("inputs/parquet_folder", paths=paths, parts=listed))
    names = [name for name, *_ in request.db.rows(f"describe {stored}")]
    own = names[: len(names) - len(keys)]
    content = _content(request, stored, "rowid + 1", [*own, *keys], format="parquet folder")
    repeated = {place for place, key in enumerate(keys, len(own)) if key in own}
    return replace(
        content, columns=[one for place, one in enumerate(content.columns) if place not in repeated]
    )


def _partition(file: Path) -> dict[str, str | None]:
    pairs = (unquote(part).partition("=") for part in file.parent.parts if "=" in part)
    return {key: None if code == "__HIVE_DEFAULT_PARTITION__" else code for key, _, code in pairs}


def _top_level(schema: list[tuple[Any, ...]]) -> list[str]:
    """The names of a Parquet file's columns. DuckDB's own would have n_1 for an n that follows N."""
    names, nested = [], 0
    for name, children in schema[1:]:
        if not nested:
            names.append(name)
        nested = max(nested - 1, 0) + (children or 0)
    return names


def read_arrays(request: Request, names: Sequence[str], arrays: Sequence[Any], **detected: Any) -> Content:
    check_width(request, len(names))
    columns = {f"c{n}": _readable(array) for n, array in enumerate(arrays)}
    if len(names) > limits.WIDE:
        view = request.db.arrow_view("cells", columns)
        return _content(request, view, "row_number() over ()", names, **detected)
    return _content(request, request.db.upload("cells", columns), "rowid + 1", names, **detected)


def _readable(array: Any) -> Any:
    """An Arrow column in a type that DuckDB has, and with the zeros that pandas.read_sas spoils."""
    import pyarrow
    import pyarrow.compute

    if pyarrow.types.is_dictionary(array.type):
        return _readable(pyarrow.array(array.to_pylist()))
    if pyarrow.types.is_decimal256(array.type) or (
        pyarrow.types.is_decimal(array.type) and not 0 <= array.type.scale <= array.type.precision
    ):
        return pyarrow.array([None if one is None else f"{one:f}" for one in array.to_pylist()], "string")
    if array.type == pyarrow.float64():
        return pyarrow.compute.if_else(pyarrow.compute.equal(array, SAS_ZERO), 0.0, array)
    return array.cast("float32") if array.type == pyarrow.float16() else array


def read_data_frame(request: Request, frame: Any) -> Content:
    """A pandas frame, or any table that offers Arrow's stream interface, as those of polars and Arrow do."""
    import pandas as pd
    import pyarrow

    if not isinstance(frame, pd.DataFrame):
        try:
            table = pyarrow.RecordBatchReader.from_stream(frame).read_all()
        except (TypeError, pyarrow.ArrowInvalid):
            raise InputError(
                f"{request.label} is a {type(frame).__name__}. Give a pandas or polars DataFrame, or an "
                "Arrow table. Collect a lazy frame first."
            ) from None
        return read_arrays(request, table.column_names, table.columns, format="data frame")
    if keys := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(keys)
    arrays = [_arrow(series) for _, series in frame.items()]
    return read_arrays(request, [str(name) for name in frame.columns], arrays, format="data frame")


def _arrow(series: "pd.Series[Any]") -> Any:
    import pandas as pd
    import pyarrow

    if isinstance(series.dtype, pd.CategoricalDtype | pd.PeriodDtype | pd.IntervalDtype):
        series = series.astype(object)
    try:
        array = pyarrow.array(series, from_pandas=True)
        if not isinstance(array.type, pyarrow.BaseExtensionType):
            return array
    except (pyarrow.ArrowException, OverflowError, TypeError):
        pass  # Mixed types, or integers of more than 64 bits: text holds them all exactly.
    texts = [None if gone else as_code(value) for value, gone in zip(series, series.isna(), strict=True)]
    return pyarrow.array(texts, pyarrow.string())


def as_code(value: object) -> str:
    """The text of a Python value, as `Column.code` would give it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value
    return str(value).removesuffix(".0").removesuffix(" 00:00:00")


def read_duckdb(request: Request, path: Path) -> Content:
    """Copy one table out, so that the file is not held open."""
    db, attached = request.db, request.db.new_name("attached")
    db.connection.execute(f"attach {literal(path.absolute())} as {attached} (type duckdb, read_only)")
    try:
        tables = {
            name if schema == "main" else f"{schema}.{name}": f"{identifier(schema)}.{identifier(name)}"
            for schema, name in db.rows(query("inputs/attached_tables", database=literal(attached)))
        }
        chosen = choose(request, "table", request.options.table, list(tables))
        source = f"{attached}.{tables[chosen]}"
        names = [name for name, *_ in db.rows(f"describe {source}")]
        stored = db.table(
            "cells", select(source, *(f"{identifier(name)} as c{n}" for n, name in enumerate(names)))
        )
    finally:
        db.connection.execute(f"detach {attached}")
    return _content(request, stored, "rowid + 1", names, format="duckdb", table=chosen)


def choose(request: Request, key: str, wanted: str | None, names: list[str]) -> str:
    """The sheet or table that a key names, or else the file's only one."""
    matching = [name for name in names if wanted is None or folded(name) == folded(wanted)]
    if wanted in names:
        return wanted
    if len(matching) == 1:
        return matching[0]
    if not names:
        raise InputError(f"{request.label} has no {key} with data. Export it again.")
    problem = f"has no {key} {quoted(wanted)}" if wanted else f"has more than one {key}"
    raise InputError(
        f"{request.label} {problem}. Set {request.key(key)} to one of {first_few(map(quoted, names))}."
    )
