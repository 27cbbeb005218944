"""A table as one Parquet file that carries its own interpretation."""

import json
from dataclasses import asdict
from pathlib import Path

import duckdb

from surveymill.core.columns import ROW, TEXT, Column, Table
from surveymill.core.database import Database, select
from surveymill.core.errors import DamageError, InputError
from surveymill.core.progress import counting
from surveymill.inputs.request import parquet_source, path_literal

_KEY = "surveymill"
_FORMAT = 1
_GROUP_ROWS = 122_880


def write_snapshot(db: Database, table: Table, path: Path) -> None:
    """Store a table as Parquet, with all that is needed to read it back the same."""
    # DuckDB's own writer cuts row groups differently for each number of threads.
    import pyarrow.parquet

    columns = list(table.columns.values())
    described = [{key: fact for key, fact in asdict(c).items() if fact and key != "file"} for c in columns]
    about = {"format": _FORMAT, "columns": described, "detected": table.detected}
    rows = select(table.relation, *(column.stored for column in columns), ROW)
    batches = db.connection.sql(rows).to_arrow_reader(_GROUP_ROWS)
    repetitive = [c.alias or c.name for c in columns if c.type == TEXT or c.is_integer]
    settings = {"compression": "zstd", "use_dictionary": repetitive, "store_schema": False}
    with (
        counting(f"Storing {table.label}"),
        pyarrow.parquet.ParquetWriter(path, batches.schema, **settings) as writer,
    ):
        for batch in batches:
            writer.write_batch(batch)
        writer.add_key_value_metadata({_KEY: json.dumps(about, sort_keys=True)})


def read_snapshot(db: Database, path: Path, label: str) -> Table:
    damaged = DamageError(
        f"The snapshot of {label} is missing or damaged ({path}). Restore it from a backup."
    )
    try:
        found = db.rows(
            select(f"parquet_kv_metadata({path_literal(path)})", "value", where=f"key = '{_KEY}'")
        )
        about = json.loads(found[0][0])
        if about["format"] > _FORMAT:
            raise InputError(f"The snapshot of {label} was written by a newer surveymill. Upgrade it.")
        columns = {column["name"]: Column(**column, file=label) for column in about["columns"]}
        relation = db.view("input", select(parquet_source(path)))
    except (duckdb.Error, LookupError, TypeError, ValueError):
        raise damaged from None
    return Table(relation, label, columns, about["detected"])
