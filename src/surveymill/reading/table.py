"""A table that has been read, and how its columns are taken as codes or as numbers."""

from dataclasses import dataclass, field
from typing import Any

from surveymill.database import identifier
from surveymill.errors import InputError, did_you_mean, first_few, quoted

ROW = "_row"  # a column of every table: the row's place in its file, from 1


@dataclass(frozen=True)
class Column:
    """A stored column. Its methods return SQL expressions over the table's relation."""

    name: str
    type: str

    def code(self) -> str:
        """The value as text, the same in every format; null if missing."""
        stored = identifier(self.name)
        if self.type == "VARCHAR":
            return stored
        if self.type in ("DOUBLE", "FLOAT"):
            return f"regexp_replace({self.key()}::varchar, '\\.0$', '')"
        return f"{stored}::varchar"

    def key(self) -> str:
        """The cheapest expression that groups rows as `code` does; null if missing."""
        stored = identifier(self.name)
        return f"nullif({stored}, 'nan'::double)" if self.type in ("DOUBLE", "FLOAT") else stored

    def number(self) -> str:
        """The value as a finite double; null if missing or unreadable."""
        cast = f"try_cast({identifier(self.name)} as double)"
        return f"case when isfinite({cast}) then {cast} end"

    def unreadable(self) -> str:
        """The text of a value that is neither a number nor missing; else null."""
        return (
            f"case when {self.number()} is null and {self.code()} not in ('NA', '.') then {self.code()} end"
        )


@dataclass(frozen=True)
class Table:
    relation: str  # its name in the database
    label: str  # the file, as messages name it
    columns: dict[str, Column]
    detected: dict[str, Any] = field(default_factory=dict)

    def find(self, name: str) -> Column | None:
        return self.columns.get(name)

    def column(self, name: str, used_by: str) -> Column:
        """The column that a spec key asks for, or a refusal that names both."""
        if found := self.find(name):
            return found
        hint = did_you_mean(name, self.columns) or f" Its columns are {first_few(self.columns)}."
        raise InputError(f"{self.label} has no column {quoted(name)}, which {used_by} needs.{hint}")
