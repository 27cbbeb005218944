"""Result tables as Parquet files, and the figures that a set of releases leaves in force."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import fields
from datetime import UTC, datetime
from itertools import accumulate, pairwise, repeat
from pathlib import Path
from typing import Any

import pyarrow
import pyarrow.compute
import pyarrow.parquet

from surveymill.core.database import Database, literal, query
from surveymill.core.errors import DamageError
from surveymill.core.results import COLUMNS, TEXT_COLUMNS, Row, count_columns, whole_if_possible
from surveymill.inputs.request import path_literal
from surveymill.publication import revisions
from surveymill.publication.outputs.topics import MOST_WAVES
from surveymill.spec import Publication
from surveymill.store.files import file_hash
from surveymill.store.keys import HomeKey
from surveymill.store.vintages import PUBLISHED, Vintage

_CODES = pyarrow.list_(pyarrow.struct({"column": pyarrow.string(), "code": pyarrow.string()}))
_TYPES = dict.fromkeys((*TEXT_COLUMNS, "status"), pyarrow.string()) | {
    "line": pyarrow.int64(),
    "codes": _CODES,
    "reference": _CODES,
    "other_waves": pyarrow.list_(pyarrow.string()),
}


def _write(columns: dict[str, Any], path: Path, counts: Sequence[str] = ()) -> None:
    types = _TYPES | dict.fromkeys(counts, pyarrow.int64())
    arrays = {name: pyarrow.array(cells, types.get(name, "double")) for name, cells in columns.items()}
    pyarrow.parquet.write_table(pyarrow.table(arrays), path, compression="zstd")


def write_rows(rows: Sequence[Row], path: Path) -> None:
    columns = {
        name: [getattr(row, name) for row in rows] for name in (*COLUMNS, "codes", "other_waves", "reference")
    }
    _write(columns | {"line": range(1, len(rows) + 1)}, path, count_columns(rows))


def write_revisions(found: Sequence[revisions.Revision], path: Path) -> None:
    lines = [revision.cells() for revision in found]
    _write({name: [line[place] for line in lines] for place, name in enumerate(revisions.COLUMNS)}, path)


def _cells(array: pyarrow.Array) -> list[Any]:
    """A column as Python values. Arrow's `to_pylist` is too slow for the rows of a large index."""
    if pyarrow.types.is_list(array.type):
        lengths = _cells(array.value_lengths().fill_null(0))  # An earlier release may lack the column.
        items, ends = _cells(array.flatten()), list(accumulate(lengths, initial=0))
        return [tuple(items[start:end]) for start, end in pairwise(ends)]
    if pyarrow.types.is_struct(array.type):
        return list(zip(*map(_cells, array.flatten()), strict=True))
    distinct = array.dictionary_encode(null_encoding="encode")
    known = distinct.dictionary.fill_null(pyarrow.scalar(0).cast(array.type))
    values = known.to_numpy(zero_copy_only=False).astype(object)
    values[distinct.dictionary.is_null().to_numpy(zero_copy_only=False)] = None
    cells: list[Any] = values[distinct.indices.to_numpy()].tolist()
    return cells


def _rows(table: pyarrow.Table) -> list[Row]:
    """A field that is newer than the table keeps its default."""
    columns = [
        _cells(table[field.name].combine_chunks())
        if field.name in table.column_names
        else repeat(field.default)
        for field in fields(Row)
    ]
    rows = list(map(Row, *columns))
    if pyarrow.types.is_floating(table["df"].type):
        for row in rows:
            row.df = whole_if_possible(row.df)
    return rows


def read_rows(path: Path, wave: str | None = None) -> list[Row]:
    table = pyarrow.parquet.ParquetFile(path).read()
    return _rows(table.filter(pyarrow.compute.equal(table["wave"], wave)) if wave else table)


def intact(vintage: Vintage, name: str) -> Path:
    """One of a vintage's internal files, which must be as its manifest says."""
    path = vintage.internal / name
    if not path.is_file() or not HomeKey.above(path).matches(
        file_hash(path), vintage.manifest.internal.get(name)
    ):
        raise DamageError(f"{path} is missing or was changed. Restore it from a backup of the home.")
    return path


def utc(moment: datetime) -> datetime:
    """The time as the warehouse holds it."""
    return moment.astimezone(UTC).replace(tzinfo=None)


def stamped(vintage: Vintage, name: str) -> str:
    """A query for one of a vintage's internal tables, as the warehouse holds it."""
    manifest = vintage.manifest
    return query(
        "store/stamped",
        sequence=manifest.sequence,
        survey=literal(manifest.survey),
        wave=literal(manifest.wave),
        vintage=manifest.vintage,
        released_at=literal(utc(manifest.released_at).isoformat()),
        path=path_literal(intact(vintage, name)),
    )


def _in_force(vintages: Sequence[Vintage], wanted: str) -> list[Row]:
    """Some of the public figures that stand after these releases, as the view `latest` gives them."""
    if not vintages:
        return []
    figures = " union all by name ".join(f"({stamped(vintage, PUBLISHED)})" for vintage in vintages)
    latest = query("store/latest", figures="estimates")
    select = query("store/wanted", figures=f"({figures})", latest_of_estimates=latest, wanted=wanted)
    with closing(Database()) as db:
        return _rows(db.connection.sql(select).to_arrow_table())


def in_force(vintages: Sequence[Vintage]) -> list[Row]:
    return _in_force(vintages, "true")


def bearing_on(
    rows: Sequence[Row], vintages: Sequence[Vintage], rules: Publication | None = None
) -> list[Row]:
    """The figures in force that a release's rows are checked against, however many years the home holds.

    They start at the first wave that it repeats, or at the last one released before it. Rules that withhold
    also ask what is public of the waves that its changes reach back to.
    """
    waves = {row.wave for row in rows}
    latest = max(waves, default="")
    waves.add(max((one.manifest.wave for one in vintages if one.manifest.wave < latest), default=""))
    if rules and rules.withholds:
        waves.update(wave for row in rows for wave in row.other_waves)
    since = min(waves)
    return _in_force([one for one in vintages if one.manifest.wave >= since], f"wave >= {literal(since)}")


def charted_past(series: Sequence[Row], vintages: Sequence[Vintage]) -> list[Row]:
    """The figures in force of a few rows' estimates and domains, for as many waves as a chart shows."""
    if not series:
        return []
    names, domains = (", ".join({literal(getattr(row, key)) for row in series}) for key in ("name", "domain"))
    waves = sorted({one.manifest.wave for one in vintages if one.manifest.wave <= series[0].wave})
    since = waves[-MOST_WAVES] if len(waves) > MOST_WAVES else ""
    wanted = f"name in ({names}) and domain in ({domains}) and wave >= {literal(since)}"
    return _in_force([one for one in vintages if one.manifest.wave >= since], wanted)
