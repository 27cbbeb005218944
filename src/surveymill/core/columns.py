"""A table that has been read, and how its columns are taken as codes or as numbers."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

from surveymill.core import numbers, periods
from surveymill.core.database import Database, identifier, literal, select
from surveymill.core.errors import InputError, did_you_mean, first_few, quoted
from surveymill.core.results import CROSS

ROW = "_row"  # a column of every table: the row's place among the data rows of its file, from 1
TEXT = "VARCHAR"
FLOATING = ("DOUBLE", "FLOAT")
# The columns that the queries add to a table.
_RESERVED = re.compile(
    r"_(row|value|unit|cell|cell_row|first_row|rows|base|squares|outcome|[cdw]|weight|row_weight|factor"
    r"|nonresponse|calibration|trimming|where|inside|eligible|domain|key|category|none|fate|deaths"
    r"|paid|quantity|unreadable|spent|sold|records|incomplete|faulty"
    r"|(predictor|id|key|label|low|high|p|code|amount|by|text|n|summand)\d+)",
    re.IGNORECASE,
)
_EXACT_BELOW = {"DOUBLE": 2**53, "FLOAT": 2**24}
_INTEGER = re.compile(r"U?(TINYINT|SMALLINT|INTEGER|BIGINT)")


def folded(name: str) -> str:
    """A column's name without the case and spacing that vary between files."""
    return re.sub(r"[\s_]+", "_", unicodedata.normalize("NFKC", name).strip().casefold())


def mentions(text: str, name: str) -> bool:
    """Whether a column's name stands in a text, as a word of its own."""
    text, name = _plain(text), folded(name)
    if name.partition("_")[0] not in text:  # which spares a wide file a pattern for each of its columns
        return False
    words = re.sub(r"_", "[ _]+", re.escape(name))
    return bool(re.search(rf"(?<!\w){words}(?!\w)", text))


@lru_cache(maxsize=16)
def _plain(text: str) -> str:
    return re.sub(r"\s", " ", unicodedata.normalize("NFKC", text).casefold())


@dataclass(frozen=True)
class Column:
    """A stored column. Its methods return SQL expressions over the table's relation.

    A column that could be read in two ways is refused only when it is asked for in the form that is in doubt.
    """

    name: str
    type: str
    decimal: str = "."  # the decimal mark of numbers held as text
    # Whether a cast is known to read all of those numbers. That is far quicker, and changes no value.
    is_plain: bool = field(default=False, compare=False)
    alias: str = ""  # its name in SQL, where that cannot be `name`: SQL does not tell N from n
    code_doubt: str = ""  # why it cannot be taken as codes
    number_doubt: str = ""  # why it cannot be taken as numbers
    file: str = ""  # the file that those doubts are about
    padded_missing: str = ""  # missing codes that it pads with zeros, as in 099, joined by commas

    @property
    def stored(self) -> str:
        return identifier(self.alias or self.name)

    @property
    def parts(self) -> tuple["Column", ...]:
        """The stored columns that it is made of."""
        return (self,)

    @property
    def is_integer(self) -> bool:
        return bool(_INTEGER.fullmatch(self.type))

    @property
    def is_numeric(self) -> bool:
        """Whether the file itself stores it as numbers."""
        return self.is_integer or self.type in FLOATING or self.type.startswith("DECIMAL")

    def code(self) -> str:
        """The value as text, the same in every format; null if missing."""
        key = self.key()
        if self.type == TEXT:
            return key
        if self.type in FLOATING:
            whole = f"{key} = trunc({key}) and abs({key}) < 1e18"
            return f"(case when {whole} then {key}::bigint::varchar else {key}::varchar end)"
        if self.type.startswith("DECIMAL"):
            return rf"regexp_replace({key}::varchar, '\.0*$|(\.\d*[1-9])0+$', '\1')"
        if self.type.startswith("TIMESTAMP"):
            return f"regexp_replace({key}::varchar, ' 00:00:00$', '')"
        return f"{key}::varchar"

    def key(self) -> str:
        """The cheapest expression that groups rows as `code` does; null if missing."""
        self._refuse(self.code_doubt)
        return f"nullif({self.stored}, 'nan'::{self.type})" if self.type in FLOATING else self.stored

    def number(self) -> str:
        """The value as a finite double; null if missing or unreadable."""
        self._refuse(self.number_doubt)
        if self.type == TEXT:
            value = numbers.value(self.stored, self.decimal, self.is_plain)
            for code in filter(None, self.padded_missing.split(",")):
                value = f"nullif({value}, {literal(float(code))})"
            return value
        if self.type in FLOATING:
            return f"(case when isfinite({self.stored}) then {self.stored}::double end)"
        return f"{self.stored}::double" if self.is_numeric or self.type == "BOOLEAN" else "null::double"

    def unreadable(self) -> str:
        """The text of a value that is neither a number nor missing; else null."""
        if self.type == TEXT:
            text, value = self.stored, replace(self, padded_missing="").number()
            return f"(case when {value} is null and {text} not in ('NA', '.') then {text} end)"
        if self.type in FLOATING:
            return f"(case when isinf({self.stored}) then {self.stored}::varchar end)"
        return "null::varchar" if self.is_numeric or self.type == "BOOLEAN" else self.code()

    def is_rounded(self) -> str | None:
        """SQL for whether a code is too long for the number that it was saved as, if it can be."""
        key = self.key()
        if self.type == TEXT:  # A spreadsheet writes 1.71007E+24.
            return rf"contains({key}, '+') and regexp_full_match({key}, '\d[.,]\d+[eE]\+[1-9]\d')"
        return f"abs({key}) > {_EXACT_BELOW[self.type]}" if self.type in FLOATING else None

    def as_text(self) -> str:
        """Text that gives the same codes and numbers in a column whose decimal mark is a point."""
        if self.type == "FLOAT":
            return rf"regexp_replace({self.key()}::double::varchar, '\.0$', '')"
        if self.type != TEXT:
            return self.code()
        if self.decimal == ".":
            return self.stored
        return f"coalesce({numbers.plain(self.stored, self.decimal)}, {self.stored})"

    def refuse_any_doubt(self) -> None:
        self._refuse(self.code_doubt or self.number_doubt)

    def _refuse(self, doubt: str) -> None:
        if doubt:
            raise InputError(f"In {self.file}, column {quoted(self.name)} {doubt}")


@dataclass(frozen=True)
class CrossedColumn(Column):
    """The codes of several columns as one, such as f*north."""

    crossed: tuple[Column, ...] = ()

    @property
    def parts(self) -> tuple[Column, ...]:
        return self.crossed

    def key(self) -> str:
        return "(" + f" || {literal(CROSS)} || ".join(part.code() for part in self.crossed) + ")"

    def number(self) -> str:
        return "null::double"


@dataclass(frozen=True)
class Table:
    relation: str  # its name in the database
    label: str  # the file, as messages name it
    columns: dict[str, Column]
    detected: dict[str, Any] = field(default_factory=dict)

    @cached_property
    def _by_folded_name(self) -> dict[str, list[Column]]:
        found = defaultdict(list)
        for name, column in self.columns.items():
            found[folded(name)].append(column)
        return dict(found)

    def filtered(self, db: Database, condition: str) -> "Table":
        return replace(self, relation=db.view("filtered", select(self.relation, where=condition)))

    def find(self, name: str) -> Column | None:
        """The column of that name, or else the only one that differs from it in case or spacing alone."""
        if name in self.columns:
            return self.columns[name]
        alike = self._by_folded_name.get(folded(name), [])
        return alike[0] if len(alike) == 1 else None

    def column(self, name: str, used_by: str) -> Column:
        """The column that a spec key asks for, or a refusal that names both."""
        if found := self.find(name):
            return found
        hint = did_you_mean(name, self.columns) or f" Its columns are {first_few(self.columns)}."
        if len(waves := [one for one in self.columns if periods.names_a_wave(one)]) > 1:
            hint += (
                f"\nIt seems to have a column for each period ({first_few(waves)}). "
                f"If they hold this one's values, set input.wide = {quoted(name)}."
            )
        raise InputError(f"{self.label} has no column {quoted(name)}, which {used_by} needs.{hint}")


def with_aliases(columns: Iterable[Column]) -> list[Column]:
    """The columns, with an alias for each whose name SQL would confuse with an earlier one, or with ours."""
    taken: set[str] = set()
    named = []
    for column in columns:
        alias = column.name
        while alias.lower() in taken or _RESERVED.fullmatch(alias):
            alias += "'"
        taken.add(alias.lower())
        named.append(replace(column, alias="" if alias == column.name else alias))
    return named
