"""Tables that are held in memory, so that a task on any machine can draw from them and estimate."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow

from surveymill.core.arrays import Ints
from surveymill.core.columns import ROW, Column, Table
from surveymill.core.database import Database, select
from surveymill.core.errors import InputError, quoted
from surveymill.inputs.sources import Source

_SQL_TYPES = {"i": "BIGINT", "f": "DOUBLE"}


@dataclass(frozen=True)
class MemoryTable:
    """It keeps the reader's columns, so codes and numbers mean what they meant in the file."""

    label: str
    data: Any = field(default_factory=lambda: pyarrow.table({}))
    columns: dict[str, Column] = field(default_factory=dict)

    @classmethod
    def of(cls, db: Database, table: Table, condition: str = "true") -> "MemoryTable":
        stored = (column.stored for column in table.columns.values())
        rows = db.connection.sql(select(table.relation, *stored, where=condition, order=ROW))
        return cls(table.label, rows.to_arrow_table().combine_chunks(), table.columns)

    def __len__(self) -> int:
        return int(self.data.num_rows)

    def take(self, rows: Ints) -> "MemoryTable":
        return replace(self, data=self.data.take(rows))

    def renamed(self, names: Mapping[str, str]) -> "MemoryTable":
        """Only these columns, under new names."""
        kept = {new: self.columns[old] for old, new in names.items()}
        data = pyarrow.table({new: self.data[column.alias or column.name] for new, column in kept.items()})
        return MemoryTable(
            self.label, data, {new: replace(column, name=new, alias="") for new, column in kept.items()}
        )

    def plus(self, arrays: Mapping[str, Any]) -> "MemoryTable":
        """With further columns, from NumPy arrays."""
        if taken := [name for name in arrays if Table("", "", self.columns).find(name)]:
            raise InputError(f"{self.label} has a column {quoted(taken[0])}, which a study adds. Rename it.")
        added = {
            name: Column(name, _SQL_TYPES.get(one.dtype.kind, "VARCHAR")) for name, one in arrays.items()
        }
        stored = dict(zip(self.data.column_names, self.data.columns, strict=True))
        return MemoryTable(self.label, pyarrow.table(stored | dict(arrays)), self.columns | added)

    def open(self, db: Database) -> Table:
        stored = dict(zip(self.data.column_names, self.data.columns, strict=True))
        return Table(
            db.upload("input", stored | {ROW: np.arange(1, len(self) + 1)}), self.label, self.columns
        )


@dataclass(frozen=True)
class MemoryInputs:
    """The inputs of an estimation: tables by role, and those that are waves by wave."""

    tables: dict[str, MemoryTable]
    by_wave: dict[str, MemoryTable]

    def table(self, db: Database, source: Source) -> Table:
        return (self.by_wave[source.wave] if source.role == "wave" else self.tables[source.role]).open(db)

    def exists(self, source: Source) -> bool:
        return source.wave in self.by_wave if source.role == "wave" else source.role in self.tables

    def waves(self) -> list[str]:
        return list(self.by_wave)
