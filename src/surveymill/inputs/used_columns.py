"""Which columns of the files of respondents a spec can use. A snapshot may keep only those."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

from surveymill.core.columns import ROW, Table, mentions
from surveymill.core.database import Database, select
from surveymill.inputs import limits
from surveymill.inputs.sources import Inputs, Source
from surveymill.spec import Spec
from surveymill.spec.survey import OPERATIONS

_OF_RESPONDENTS = ("wave", "sample", "frame", "transactions")
# The files that name columns, with their column that does.
_NAMING = {
    "controls": "variable",
    "standard": "variable",
    "corrections": "column",
    "scales": "column",
    "suite": "text",
}
_SHOWN_IN_MESSAGES = 20
_FREE_TEXT = ("title", "source", "label", "unit", "contact", "publisher", "waves", "archive")


@dataclass(frozen=True)
class UsedColumns:
    """A column counts as used if its name stands anywhere in the spec, so a doubtful one is kept."""

    text: str | None  # None keeps every column
    patterns: Sequence[str] = ()

    @classmethod
    def archived(cls, db: Database, spec: Spec, inputs: Inputs, sources: Sequence[Source]) -> Self:
        return cls(None) if spec.input.archive == "all" else cls.of(db, spec, inputs, sources)

    @classmethod
    def of(cls, db: Database, spec: Spec, inputs: Inputs, sources: Sequence[Source]) -> Self:
        words = set(_words(spec.model_dump(exclude_defaults=True, exclude={"survey", *OPERATIONS})))
        for source in sources:
            if source.role in _NAMING and (
                column := (table := inputs.table(db, source)).find(_NAMING[source.role])
            ):
                words.update(filter(None, db.distinct(table.relation, column.code())))
        variances = (spec.variance, *(one.variance for one in spec.estimate))
        return cls("\0".join(sorted(words)), [one.columns for one in variances if one and one.columns])

    def words(self, role: str) -> str | None:
        """What the choice of a role's columns depends on."""
        return self.text if role in _OF_RESPONDENTS else None

    def kept(self, table: Table, role: str) -> Table:
        if not (text := self.words(role)):
            return table
        used = {
            name: column
            for name, column in table.columns.items()
            if mentions(text, name) or any(re.fullmatch(one, name, re.IGNORECASE) for one in self.patterns)
        }
        return replace(table, columns=used or table.columns)


class Narrowed:
    """Inputs whose very wide tables are copied without their unused columns, which would slow every query."""

    def __init__(self, inputs: Inputs, spec: Spec, sources: Callable[[], Sequence[Source]]) -> None:
        self._inputs, self._spec, self._sources = inputs, spec, sources

    def table(self, db: Database, source: Source) -> Table:
        table = self._inputs.table(db, source)
        # A query may reach columns that it does not name.
        if len(table.columns) <= limits.WIDE or self._spec.input.query:
            return table
        used = UsedColumns.of(db, self._spec, self._inputs, self._sources()).kept(table, source.role).columns
        if len(used) > limits.WIDE:
            return table
        kept = dict(islice(table.columns.items(), _SHOWN_IN_MESSAGES)) | used
        sql = select(table.relation, *(column.stored for column in kept.values()), ROW)
        return replace(table, relation=db.table("narrowed", sql), columns=kept)

    def exists(self, source: Source) -> bool:
        return self._inputs.exists(source)

    def waves(self) -> list[str]:
        return self._inputs.waves()


def _words(value: object, is_named: bool = False) -> Iterator[str]:
    """Every text of a spec. In some tables the keys are names of columns too."""
    if isinstance(value, dict):
        for key, one in value.items():
            yield from [key] * is_named
            yield from (
                ()
                if key in _FREE_TEXT and not is_named
                else _words(one, key in ("derive", "missing", "rename", "compare", "reference"))
            )
    elif isinstance(value, list):
        yield from (word for one in value for word in _words(one))
    elif isinstance(value, str):
        yield value
