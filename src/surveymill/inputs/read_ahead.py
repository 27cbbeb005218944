"""Read tables before they are asked for, side by side: DuckDB reads a small file on one core."""

from collections.abc import Sequence
from functools import partial

from surveymill.core.columns import Table
from surveymill.core.database import Database
from surveymill.core.errors import InputError
from surveymill.core.threads import side_by_side
from surveymill.inputs.sources import Inputs, Source


class ReadAhead:
    """Inputs with some tables already in a database. A file is refused only once it is asked for."""

    def __init__(self, inputs: Inputs, db: Database, sources: Sequence[Source]) -> None:
        self._inputs, self._db = inputs, db
        self._read = dict(zip(sources, side_by_side(partial(_attempt, inputs, db), sources), strict=True))

    def table(self, db: Database, source: Source) -> Table:
        found = self._read.get(source) if db is self._db else None
        if isinstance(found, InputError):
            raise found
        return found or self._inputs.table(db, source)

    def exists(self, source: Source) -> bool:
        return self._inputs.exists(source)

    def waves(self) -> list[str]:
        return self._inputs.waves()


def _attempt(inputs: Inputs, db: Database, source: Source) -> Table | InputError:
    try:
        with db.on_own_cursor() as reader:
            return inputs.table(reader, source)
    except InputError as error:
        return error
