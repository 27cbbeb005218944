"""What a format's reader is given, and what it hands back."""

import glob
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from surveymill.database import Database, literal
from surveymill.reading.table import Column, folded
from surveymill.spec.input import Reading


@dataclass(frozen=True)
class Request:
    """One table to read."""

    db: Database
    label: str
    role: str
    options: Reading
    id: str | None = None

    def key(self, name: str) -> str:
        """The spec key that holds a setting for this file."""
        return f"input.{name}" if self.role == "wave" else f"input.files.{self.role}.{name}"

    def renamed(self, name: str) -> str:
        renames = self.options.rename
        alike = (new for old, new in renames.items() if folded(old) == folded(name))
        return renames.get(name) or next(alike, name)

    def lists(self, names: list[str], name: str) -> bool:
        """Whether a setting lists a column, under the file's name for it or the spec's."""
        return bool({folded(name), folded(self.renamed(name))} & set(map(folded, names)))

    def missing_codes(self, name: str) -> list[str]:
        missing = self.options.missing
        if isinstance(missing, dict):
            return [code for column, codes in missing.items() if self.lists([column], name) for code in codes]
        keys = [key for key in (self.id, self.options.period) if key]
        return missing if missing and not self.lists(keys, name) else []


@dataclass(frozen=True)
class Content:
    """A file's rows, before the spec's renames and missing codes."""

    source: str  # a relation or a table function
    row: str  # SQL for a row's place, from 1
    columns: list[tuple[Column, str]]  # each with SQL for its value
    detected: dict[str, Any] = field(default_factory=dict)


def path_literal(path: Path) -> str:
    """A path for DuckDB's readers, which would take "data [2]" for a pattern and open "data 2"."""
    return literal(glob.escape(str(path.absolute())))
