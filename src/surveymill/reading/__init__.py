"""The one reader of every input file."""

from pathlib import Path
from typing import TYPE_CHECKING

from surveymill.database import Database, literal
from surveymill.errors import InputError
from surveymill.reading.table import ROW, Column, Table
from surveymill.spec.input import Input

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["ROW", "Column", "Table", "read_files", "read_frame", "read_snapshot", "write_snapshot"]


def _described(db: Database, relation: str, label: str) -> Table:
    columns = {r[0]: Column(r[0], r[1]) for r in db.rows(f"describe {relation}") if r[0] != ROW}
    return Table(relation, label, columns)


def read_files(db: Database, paths: list[Path], label: str, options: Input, role: str) -> Table:
    path = paths[0]
    if not path.is_file():
        raise InputError(f"{label} does not exist.")
    if path.suffix == ".parquet":
        select = f"select *, file_row_number + 1 as {ROW} from read_parquet({literal(path)})"
        return _described(db, db.view("input", select), label)
    select = f"select *, row_number() over () as {ROW} from read_csv({literal(path)}, all_varchar=true, header=true)"
    return _described(db, db.table("input", select), label)


def read_frame(db: Database, frame: "pd.DataFrame", label: str, options: Input, role: str) -> Table:
    name = db.new_name("frame")
    db.connection.register(name, frame)
    return _described(db, db.table("input", f"select *, row_number() over () as {ROW} from {name}"), label)


def write_snapshot(db: Database, table: Table, path: Path) -> None:
    """Store a table as Parquet, with all that is needed to read it back the same."""
    db.connection.execute(f"copy {table.relation} to {literal(path)} (format parquet)")


def read_snapshot(db: Database, path: Path, label: str) -> Table:
    return _described(db, db.view("input", f"select * from read_parquet({literal(path)})"), label)
