"""What a format's reader is given, and what it hands back."""

import glob
import re
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import Any

from surveymill.core.columns import Column, folded
from surveymill.core.database import Database, literal
from surveymill.spec import Reading
from surveymill.spec.input import ID_SEPARATOR

PARQUET = (".parquet", ".pq")


@dataclass(frozen=True)
class Request:
    """One table to read."""

    db: Database
    label: str
    role: str
    options: Reading
    id: str | None = None
    is_scanned_once: bool = False  # so that a copy in the database would not repay its cost
    is_queried: bool = False  # so that its id may come from the query

    @property
    def id_columns(self) -> list[str]:
        return [self.id, *self.id.split(ID_SEPARATOR)] if self.id else []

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
        if not missing:
            return []
        if isinstance(missing, dict):
            codes = [code for column, own in missing.items() if self.lists([column], name) for code in own]
        else:
            codes = [] if self.lists([*self.id_columns, self.options.period or ""], name) else missing
        return [code for code in codes if code != "NA" or not self.lists(self.options.na_is_code, name)]


@dataclass(frozen=True)
class Content:
    """A file's rows, before the spec's renames and missing codes."""

    source: str  # a relation or a table function
    row: str  # SQL for a row's place, from 1
    columns: list[tuple[Column, str]]  # each with SQL for its value
    detected: dict[str, Any] = field(default_factory=dict)
    is_worth_copying: bool = False


def parquet_source(path: Path) -> str:
    # Other writers leave NaN out of a column's range, and DuckDB would conclude that there is none.
    return f"read_parquet({path_literal(path)}, hive_partitioning = false, can_have_nan = true)"


def path_literal(path: Path) -> str:
    """A path for DuckDB's readers, which would take "data [2]" for a pattern and open "data 2"."""
    return literal(glob.escape(str(path.absolute())))


def is_part(name: PurePath) -> bool:
    """Whether a file within a folder is one of its table's. Writers hide their own behind _ and a dot."""
    return name.suffix.lower() in PARQUET and not any(re.match(r"\.|_[^=]*$", part) for part in name.parts)


def files_in(path: Path) -> list[Path]:
    """A file itself, or the Parquet files of a folder."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    return [one for one in sorted(path.rglob("*")) if is_part(one.relative_to(path)) and one.is_file()]
