"""A table that is a query on a SQL database. Its rows are copied to a Parquet file, and read from that."""

import datetime
import re
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from decimal import Decimal
from functools import cached_property
from pathlib import Path
from typing import Any

import pyarrow
import pyarrow.parquet
import sqlalchemy
from sqlalchemy.exc import ArgumentError, DBAPIError, NoSuchModuleError, SQLAlchemyError

from surveymill.core.columns import ROW, folded
from surveymill.core.database import Database, query, select
from surveymill.core.errors import AccessError, InputError, SpecError, TransientError, first_few, quoted
from surveymill.inputs.credentials import secret_of
from surveymill.inputs.files import read_frame, read_text, text_of
from surveymill.inputs.locations import Location
from surveymill.inputs.request import Request, path_literal
from surveymill.inputs.waves import no_rows_of, spellings_of_waves
from surveymill.spec import Input, Spec
from surveymill.spec.connections import DATABASE

BATCH_ROWS = 50_000
_TURNED_AWAY = re.compile(r"authentication failed|access denied|login failed|no password|not exist", re.I)


def _engine(connections: Mapping[str, str], label: str) -> sqlalchemy.Engine:
    if (secret := secret_of(connections, DATABASE)) is None:
        raise SpecError(
            f'{label} is a query. Name its database in [connections], as database = "env:DATABASE_URL".'
        )
    try:
        return sqlalchemy.create_engine(str(secret), poolclass=sqlalchemy.NullPool, hide_parameters=True)
    except ImportError as error:
        remedy = 'For PostgreSQL, run: pip install "surveymill[postgres]"'
        raise AccessError(f"The database's driver, {error.name}, is not installed. {remedy}") from None
    except (ArgumentError, NoSuchModuleError, ValueError):
        raise AccessError(
            "The secret of connections.database is not an address that SQLAlchemy knows. "
            "Write it like postgresql+psycopg://USER:PASSWORD@HOST/NAME."
        ) from None


def _plain(value: object) -> object:
    """A whole decimal stays exact, since it may be a long id. A time is as the database's clock shows it."""
    if isinstance(value, Decimal):
        return int(value) if value.is_finite() and value == value.to_integral_value() else float(value)
    if isinstance(value, datetime.datetime):
        return value.replace(tzinfo=None)
    return value if value is None or isinstance(value, str | int | float | datetime.date) else str(value)


def _array(values: Sequence[object]) -> Any:
    is_plain = set(map(type, values)) <= {str, int, float, bool, datetime.date, type(None)}
    plain = values if is_plain else list(map(_plain, values))
    try:
        return pyarrow.array(plain)
    except (pyarrow.ArrowException, OverflowError):  # Very long numbers, or SQLite's mixed types.
        return pyarrow.array([None if value is None else str(value) for value in plain])


class DatabaseQuery(Location):
    """With a `period` column, the database is asked for its periods, and then for one wave at a time."""

    def __init__(self, label: str, file: Location, spec: Spec, role: str, copies: Path) -> None:
        if "{wave}" in label or "*" in label:
            raise SpecError(
                f"{label} should be one query for all waves. Name its column of periods in period."
            )
        self._label, self._file, self._spec, self._role, self._copies = label, file, spec, role, copies
        self._reading, self._engine = spec.input.reading(role), _engine(spec.connections, label)
        self._copied: dict[str, Path] = {}

    @property
    def knows_periods(self) -> bool:
        return bool(self._reading.period)

    @cached_property
    def _rows(self) -> sqlalchemy.Subquery:
        """Within another query, it can be nothing but a SELECT."""
        if not (files := self._file.files("")):
            raise SpecError(f"The query {self._label} does not exist. Check its path in the spec.")
        with closing(Database()) as db:
            text = text_of(db, read_text(db, next(iter(files.values())), self._label))
        if re.search(r"\{wave\}|(?<!:):wave\b", text):
            raise SpecError(
                f"{self._label} should give the rows of every wave, with no {{wave}} or :wave. "
                "Name its column of periods in period, and the database is asked for one wave at a time."
            )
        text = re.sub(r";\s*(--.*\s*)*$", "", text).replace(":", "\\:")
        return sqlalchemy.text(f"\n{text}\n").columns().subquery("surveymill_rows")

    def _select(self, *columns: Any) -> sqlalchemy.Select[Any]:
        return sqlalchemy.select(*columns or [sqlalchemy.text("*")]).select_from(self._rows)

    @contextmanager
    def _result(self, statement: sqlalchemy.Select[Any]) -> Iterator[sqlalchemy.CursorResult[Any]]:
        """In a transaction that is read-only where the database has such, and is never committed."""
        try:
            connection = self._engine.connect()
        except SQLAlchemyError as error:  # Its words name the host and the user.
            if _TURNED_AWAY.search(str(error)):
                raise AccessError(
                    f"The database of {self._label} refused the connection. "
                    "Check its user, password and name."
                ) from None
            raise TransientError(
                f"The database of {self._label} does not answer. Check that it is up."
            ) from None
        try:
            with connection:
                yield connection.execution_options(postgresql_readonly=True, yield_per=BATCH_ROWS).execute(
                    statement
                )
        except DBAPIError as error:
            # Classes 08, 40, 53 and 57 of SQLSTATE: a lost connection, a deadlock, no room, or a shutdown.
            if error.connection_invalidated or re.match(
                "08|40|53|57", getattr(error.orig, "sqlstate", "") or ""
            ):
                raise TransientError(f"The database broke off {self._label}. Run this again.") from None
            cause = str(error.orig).partition("\n")[0]
            raise InputError(
                f"The database cannot run {self._label}: {cause}\nGive it one SELECT that works."
            ) from None

    @cached_property
    def _periods(self) -> tuple[sqlalchemy.ColumnClause[Any], dict[str, list[object]]]:
        """The column of periods, and for each wave the values that stand for it there."""
        period = self._reading.period or ""
        with self._result(self._select().where(sqlalchemy.false())) as result:
            names = list(result.keys())
        with closing(Database()) as db:
            request = Request(db, self._label, self._role, self._reading)
            if not (name := next((n for n in names if folded(request.renamed(n)) == folded(period)), None)):
                raise SpecError(
                    f"{self._label} has no column {quoted(period)}, which {request.key('period')} needs. "
                    f"Its columns are {first_few(names)}."
                )
            column: sqlalchemy.ColumnClause[Any] = sqlalchemy.column(sqlalchemy.quoted_name(name, quote=True))
            with self._result(self._select(column).distinct()) as result:
                values = list(result.scalars())
            if not values:
                return column, {}
            table = read_frame(db, pyarrow.table({period: _array(values)}), self._label, Input(), self._role)
            codes = db.rows(select(table.relation, table.column(period, "").code(), order=ROW))
            spellings = spellings_of_waves(request, table, self._spec.survey.frequency)
        coded = list(zip(codes, values, strict=True))
        return column, {
            wave: [value for (code,), value in coded if code in own] for wave, own in spellings.items()
        }

    def _of_wave(self, wave: str, *columns: Any) -> sqlalchemy.Select[Any]:
        if not self.knows_periods:
            return self._select(*columns)
        column, values = self._periods
        untyped = [sqlalchemy.literal(value, sqlalchemy.types.NullType()) for value in values[wave]]
        return self._select(*columns).where(column.in_(untyped))

    def waves(self) -> list[str]:
        return sorted(self._periods[1]) if self.knows_periods else []

    def has(self, wave: str) -> bool:
        return not self.knows_periods or wave in self._periods[1]

    def _copy(self, wave: str) -> Path:
        folder = self._copies / uuid.uuid4().hex
        folder.mkdir(parents=True)
        parts = list[Path]()
        with self._result(self._of_wave(wave)) as result:
            names = list(result.keys())
            if twice := [
                quoted(name) for name in names if list(map(str.lower, names)).count(name.lower()) > 1
            ]:
                raise SpecError(f"{self._label} gives two columns named {twice[0]}. Rename one.")
            for rows in result.partitions():
                parts.append(folder / f"{len(parts)}.parquet")
                pyarrow.parquet.write_table(
                    pyarrow.table(list(map(_array, zip(*rows, strict=True))), names), parts[-1]
                )
        if not parts:
            parts.append(folder / "0.parquet")
            pyarrow.parquet.write_table(
                pyarrow.table([pyarrow.array([], "string")] * len(names), names), parts[0]
            )
        with closing(Database()) as db:
            listed = f"[{', '.join(map(path_literal, parts))}]"
            db.connection.sql(query("inputs/database_rows", parts=listed)).write_parquet(
                str(folder / "rows.parquet")
            )
        for part in parts:
            part.unlink()
        return folder / "rows.parquet"

    def files(self, wave: str) -> dict[str, Path]:
        if not self.has(wave):
            raise no_rows_of(self._label, wave, self.waves())
        key = wave * self.knows_periods
        if key not in self._copied:
            self._copied[key] = self._copy(wave)
        return {self._label: self._copied[key]}

    def evidence(self, wave: str) -> dict[str, Path]:
        return self._file.evidence("") | {f"rows of {name}": path for name, path in self.files(wave).items()}

    def stamps(self, wave: str) -> dict[str, object]:
        if not self.has(wave):
            return {}
        with self._result(self._of_wave(wave, sqlalchemy.func.count())) as result:
            return {f"{self._label} ({wave})": result.scalar()}
