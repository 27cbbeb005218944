"""The DuckDB warehouse: the catalogue, the checks and the results of every vintage.

A DuckDB file admits one writer and no reader beside it, so it is open only for moments.
"""

import os
import re
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path

import duckdb
import pyarrow
from duckdb import DuckDBPyConnection as Connection

from surveymill.core.database import Database, literal, query, select
from surveymill.core.errors import DamageError, InputError, TransientError, first_few
from surveymill.core.scratch import scratch_folder
from surveymill.store.figures import stamped, utc
from surveymill.store.home import REPAIR, Home
from surveymill.store.manifest import MANIFEST
from surveymill.store.vintages import PUBLISHED, RESULTS, REVISIONS, Vintage

WAIT_SECONDS = 5.0
STORAGE_VERSION = "v1.2.0"  # the oldest DuckDB that can open it
_FILES = {"published": PUBLISHED, "revisions": REVISIONS, "internal.results": RESULTS}
TABLES = ("releases", "inputs", "checks", *_FILES)


def _connect(path: Path, read_only: bool) -> Connection:
    connection = duckdb.connect(
        path,
        read_only,
        {"autoinstall_known_extensions": False, "temp_directory": str(scratch_folder() / "warehouse")},
    )
    connection.execute("set enable_progress_bar = false")
    return connection


def _wait_for(path: Path, read_only: bool) -> Connection:
    deadline = time.monotonic() + WAIT_SECONDS
    while True:
        try:
            return _connect(path, read_only)
        except duckdb.Error as error:
            if not re.search(r"set lock|already open|different configuration|being used", str(error)):
                raise DamageError(f"{path} cannot be opened ({error}).\n{REPAIR}") from None
            if time.monotonic() > deadline:
                holder = re.search(r"held in (.+? \(PID \d+\))", str(error))
                raise TransientError(
                    f"The warehouse {path} is held open by {holder[1] if holder else 'another connection'}. "
                    "Nothing was changed.\nClose that connection and run this again. "
                    "For long sessions, query a copy of the file."
                ) from None
        time.sleep(0.25)


@contextmanager
def opened(home: Home, read_only: bool = False) -> Iterator[Connection]:
    if not home.warehouse.is_file():
        raise DamageError(f"{home.warehouse} is missing. {REPAIR}")
    # DuckDB makes its write-ahead log beside the file, with the process's own modes.
    usual = None if read_only else os.umask(0o777 & ~home.private_mode)
    try:
        with closing(_wait_for(home.warehouse, read_only)) as connection:
            yield connection
    finally:
        if usual is not None:
            os.umask(usual)


def create_tables(connection: Connection, first: Vintage) -> None:
    """Make an empty warehouse. The result tables take their columns from a vintage's files."""
    connection.execute(
        query("store/schema", figures=stamped(first, PUBLISHED), revisions=stamped(first, REVISIONS))
    )
    _create_views(connection)


def _create_views(connection: Connection) -> None:
    until_then = f"({select('published', where='released_at <= moment::timestamp')})"
    latest, as_published_at = (query("store/latest", figures=one) for one in ("published", until_then))
    connection.execute(query("store/views", latest=latest, as_published_at=as_published_at))


def create(path: Path, first: Vintage, holding: Sequence[Vintage] = ()) -> None:
    with closing(Database()) as db:
        # With the default block size, a home of one small release would take megabytes.
        options = f"block_size 16384, storage_version {literal(STORAGE_VERSION)}"
        db.connection.execute(f"attach {literal(path)} as warehouse ({options}); use warehouse")
        create_tables(db.connection, first)
        for vintage in holding:
            insert(db.connection, vintage)
        db.connection.execute("checkpoint warehouse")  # Closing would do it too, but would hide a failure.


def opens_in_older_duckdb(connection: Connection) -> bool:
    (version,) = connection.execute(query("store/storage_version")).fetchall()[0]
    return str(version).startswith(STORAGE_VERSION)


def _append(connection: Connection, table: str, rows: Sequence[tuple[object, ...]]) -> None:
    if rows:
        columns = {f"column_{place}": cells for place, cells in enumerate(zip(*rows, strict=True))}
        connection.from_arrow(pyarrow.table(columns)).insert_into(table)


def insert(connection: Connection, vintage: Vintage) -> None:
    manifest = vintage.manifest
    number, approver = manifest.sequence, manifest.approval.by if manifest.approval else None
    release = (number, manifest.survey, manifest.wave, manifest.vintage, utc(manifest.released_at))
    _append(
        connection, "releases", [(*release, manifest.reason, approver, manifest.flow_run_id, vintage.sha256)]
    )
    read = manifest.inputs.snapshots
    inputs = [(number, s.source.role, s.source.label, s.source.wave, s.rows, s.sha256) for s in read]
    _append(connection, "inputs", inputs)
    _append(connection, "checks", [(number, c.gate, c.name, c.outcome, c.failed) for c in manifest.checks])
    for table, name in _FILES.items():
        _widen(connection, table, stamped(vintage, name))
        connection.execute(query("store/append", name=table, figures=stamped(vintage, name)))


def _widen(connection: Connection, table: str, figures: str) -> None:
    """Make room for a column that a table lacks, or for fractions in one that has held whole numbers."""
    held, wanted = (connection.sql(sql) for sql in (select(table), figures))
    types = dict(zip(held.columns, map(str, held.types), strict=True))
    for column, kind in zip(wanted.columns, map(str, wanted.types), strict=True):
        if column not in types or (types[column], kind) == ("BIGINT", "DOUBLE"):
            change = "store/retype_column" if column in types else "store/add_column"
            connection.execute(query(change, name=table, heading=column, kind=kind))
            _create_views(connection)


def catalogue(connection: Connection) -> dict[Path, str]:
    """The place of each release with the hash of its manifest, in the order of publication."""
    rows = connection.execute(query("store/catalogue")).fetchall()
    return {Path(str(survey), str(wave), f"v{vintage}"): sha256 for survey, wave, vintage, sha256 in rows}


_VIEWS = ("latest", "as_published_on('9999-01-01')")


def _catalogue_faults(stored: Connection, vintages: Sequence[Vintage]) -> Iterator[str]:
    listed = catalogue(stored)
    found = {vintage.manifest.place: vintage.sha256 for vintage in vintages}
    for place in sorted(listed.keys() | found.keys()):
        folder = f"releases/{place.as_posix()}"
        if place not in found:
            yield f"{folder} is in the warehouse's catalogue, but its folder or its {MANIFEST} is missing."
        elif place not in listed:
            yield f"{folder} is not in the warehouse's catalogue."
        elif listed[place] != found[place]:
            yield f"{folder}/{MANIFEST} was changed: its hash is not the one in the warehouse."


def _differing_releases(stored: Connection, rebuilt: Connection, relation: str) -> set[int]:
    rebuilt.register("found", stored.sql(select(relation)).to_arrow_table())
    differences = query("store/differences", first_relation="found", second_relation=relation)
    return {number for (number,) in rebuilt.execute(select(f"({differences})", "sequence")).fetchall()}


def _content_faults(
    stored: Connection, vintages: Sequence[Vintage], intact: Sequence[Vintage]
) -> Iterator[str]:
    titles = {vintage.manifest.sequence: vintage.manifest.title for vintage in vintages}
    unprovable = titles.keys() - {vintage.manifest.sequence for vintage in intact}
    with closing(Database()) as db:
        create_tables(db.connection, intact[0])
        for vintage in intact:
            insert(db.connection, vintage)
        for relation in (*TABLES, *(() if unprovable else _VIEWS)):
            name = relation.partition("(")[0]
            try:
                numbers = _differing_releases(stored, db.connection, relation) - unprovable
            except duckdb.Error:
                yield f"In the warehouse, {name} is missing, unreadable or has other columns."
                continue
            if numbers:
                named = first_few(
                    sorted(titles.get(number, f"release number {number}") for number in numbers)
                )
                yield f"In the warehouse, {name} differs from the release files, for {named}."


def audit(home: Home, vintages: Sequence[Vintage], intact: Sequence[Vintage]) -> list[str]:
    """`intact` holds the vintages whose own files are sound: only theirs can be compared."""
    if not vintages and not home.warehouse.exists():
        return []
    try:
        with opened(home, read_only=True) as stored:
            found = list(_catalogue_faults(stored, vintages))
            return found + list(_content_faults(stored, vintages, intact) if intact else [])
    except TransientError:
        raise
    except InputError as error:
        return [str(error).partition("\n")[0]]
    except duckdb.Error:
        return [f"The catalogue in {home.warehouse.name} is missing or unreadable."]
