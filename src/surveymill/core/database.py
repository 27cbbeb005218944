"""A private DuckDB connection that runs the queries in sql/."""

import copy
import itertools
import os
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import resources
from pathlib import Path
from string import Template
from typing import Any, NewType

import duckdb
import numpy as np
from numpy.typing import NDArray

from surveymill.core.errors import InputError
from surveymill.core.scratch import scratch_folder

# The name of a table or a view, as distinct from the text of a query.
Relation = NewType("Relation", str)

MEMORY_LIMIT = "SURVEYMILL_MEMORY_LIMIT"
# Up to here DuckDB sums on one thread, so keeping rows in order makes figures repeat to the last bit.
MOST_ROWS_IN_ORDER = 50_000
_BATCH_ROWS = 16_384


@cache
def _template(name: str) -> Template:
    text = resources.files("surveymill.sql").joinpath(f"{name}.sql").read_text(encoding="utf-8")
    return Template(text.rstrip().removesuffix(";"))


def query(name: str, /, **fragments: object) -> str:
    """The text of sql/<name>.sql with its $placeholders filled.

    Fragments are SQL, so users' text must pass through `identifier` or `literal` first.
    """
    return _template(name).substitute(fragments)


def select(relation: str, *columns: str, where: str = "", order: str = "") -> str:
    """A query that only picks columns and rows. As a file in sql/, it would be all placeholders."""
    clauses = f" where {where}" * bool(where) + f" order by {order}" * bool(order)
    return f"select {', '.join(columns) or '*'} from {relation}{clauses}"


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(value: str | float | Path | None) -> str:
    if value is None:
        return "null"
    if isinstance(value, str | Path):
        return "'" + str(value).replace("'", "''") + "'"
    return str(value) if isinstance(value, int) else f"'{float(value)!r}'::double"


def _plain_array(values: Any) -> NDArray[Any] | None:
    """Numbers or text with no gaps, which DuckDB reads without the cost of importing pyarrow and pandas."""
    if isinstance(values, list) and values and len(kinds := set(map(type, values))) == 1:
        if kinds == {str}:
            return np.array(values, dtype=object)
        values = np.array(values) if kinds <= {int, float, bool} else None
    if type(values) is np.ndarray and values.dtype.kind in "biuf" and not np.isnan(values).any():
        return np.ascontiguousarray(values)
    return None


class Database:
    """An in-memory database that spills to a temporary folder and never reaches the network."""

    def __init__(self) -> None:
        settings: dict[str, Any] = {
            "autoinstall_known_extensions": False,
            "temp_directory": str(scratch_folder() / uuid.uuid4().hex),
        }
        self.connection = duckdb.connect(config=settings)
        self.connection.execute("set enable_progress_bar = false")
        self._serial = itertools.count()
        self.gate: Callable[[Any], None] | None = None  # while one is open: see `rules.enforce`
        if limit := os.environ.get(MEMORY_LIMIT):
            try:
                self.connection.execute(f"set memory_limit = {literal(limit)}")
            except duckdb.Error:
                raise InputError(f'{MEMORY_LIMIT} is "{limit}". Give a size such as "2GB".') from None

    def new_name(self, stem: str) -> Relation:
        return Relation(f"{stem}_{next(self._serial)}")

    def table(self, stem: str, sql: str) -> Relation:
        """Store a query's result under a new name, and return the name."""
        name = self.new_name(stem)
        self.connection.execute(f"create table {name} as {sql}")
        return name

    def view(self, stem: str, sql: str) -> Relation:
        name = self.new_name(stem)
        self.connection.execute(f"create view {name} as {sql}")
        return name

    def upload(self, stem: str, columns: Mapping[str, Any]) -> Relation:
        """Store NumPy arrays or lists as a table, and return its name."""
        name, plain = self.new_name(stem), [_plain_array(values) for values in columns.values()]
        if all(array is not None for array in plain):
            self.connection.register("uploaded", dict(zip(columns, plain, strict=True)))
            self.connection.execute(f"create table {name} as from uploaded")
            self.connection.unregister("uploaded")
        else:
            import pyarrow

            self.connection.from_arrow(pyarrow.table(dict(columns))).create(name)
        return name

    def arrow_view(self, stem: str, columns: Mapping[str, Any]) -> Relation:
        """Arrow arrays as they are, with no copy."""
        import pyarrow

        name = self.new_name(stem)
        self.connection.from_arrow(pyarrow.table(dict(columns))).create_view(name)
        return name

    def stacked(
        self, stem: str, selects: Sequence[str], meanwhile: Callable[[], Relation]
    ) -> tuple[Relation, Relation]:
        """Store queries side by side, and name a view of all their rows. One query would use one core.

        The second name is that of the table which `meanwhile` makes on this thread.
        """

        def store(sql: str) -> str:
            with self.on_own_cursor() as db:
                return db.table(stem, sql)

        with ThreadPoolExecutor(len(selects)) as pool:
            tables = pool.map(store, selects)
            other = meanwhile()
            return self.view(stem, " union all ".join(f"from {table}" for table in tables)), other

    @contextmanager
    def on_own_cursor(self) -> Iterator["Database"]:
        """The same database, for another thread."""
        other = copy.copy(self)
        other.gate = None  # It reads through this thread's connection.
        with self.connection.cursor() as other.connection:
            other.connection.execute("set enable_progress_bar = false")
            yield other

    def is_same(self, other: "Database") -> bool:
        """Whether the two see the same tables, as a database and its cursors do."""
        return self._serial is other._serial

    def drop(self, table: str) -> None:
        self.connection.execute(f"drop table {table}")

    def rows(self, sql: str) -> list[tuple[Any, ...]]:
        return self.connection.execute(sql).fetchall()

    def row(self, sql: str) -> tuple[Any, ...]:
        return self.rows(sql)[0]

    def count(self, relation: str, where: str = "") -> int:
        return int(self.row(select(relation, "count(*)", where=where))[0])

    def distinct(self, relation: str, value: str, where: str = "", most: int | None = None) -> list[Any]:
        """The values of an expression, in order. A null comes last."""
        sql = select(relation, f"distinct {value}", where=where, order="1") + f" limit {most}" * bool(most)
        return [found for (found,) in self.rows(sql)]

    def records(self, sql: str) -> list[dict[str, Any]]:
        result = self.connection.sql(sql)
        return [dict(zip(result.columns, row, strict=True)) for row in result.fetchall()]

    def arrays(self, sql: str) -> dict[str, NDArray[Any]]:
        """A query's columns. One that holds nulls comes as a masked array."""
        columns: dict[str, Any] = self.connection.execute(sql).fetchnumpy()
        return columns

    def batches(self, sql: str) -> Iterator[list[NDArray[Any]]]:
        """A query's columns of numbers, some rows at a time, so that no copy of them all is made."""
        for batch in self.connection.sql(sql).to_arrow_reader(_BATCH_ROWS):
            if len(batch):
                yield [np.from_dlpack(column) for column in batch.columns]

    def close(self) -> None:
        self.connection.close()
