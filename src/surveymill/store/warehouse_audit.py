"""Compare the warehouse with one built afresh from the releases' files."""

from collections.abc import Iterator, Sequence
from contextlib import closing

import duckdb
from duckdb import DuckDBPyConnection as Connection

from surveymill.core.database import Database, query, select
from surveymill.core.errors import InputError, first_few
from surveymill.store import warehouse
from surveymill.store.faults import TransientError
from surveymill.store.home import Home
from surveymill.store.manifest import MANIFEST
from surveymill.store.vintages import Vintage

_VIEWS = ("latest", "as_published_on('9999-01-01')")


def _catalogue_faults(stored: Connection, vintages: Sequence[Vintage]) -> Iterator[str]:
    listed = warehouse.catalogue(stored)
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
        warehouse.create_tables(db.connection, intact[0])
        for vintage in intact:
            warehouse.insert(db.connection, vintage)
        for relation in (*warehouse.TABLES, *(() if unprovable else _VIEWS)):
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


def faults(home: Home, vintages: Sequence[Vintage], intact: Sequence[Vintage]) -> list[str]:
    """`intact` holds the vintages whose own files are sound: only theirs can be compared."""
    if not vintages and not home.warehouse.exists():
        return []
    try:
        with warehouse.opened(home, read_only=True) as stored:
            found = list(_catalogue_faults(stored, vintages))
            return found + list(_content_faults(stored, vintages, intact) if intact else [])
    except TransientError:
        raise
    except InputError as error:
        return [str(error).partition("\n")[0]]
    except duckdb.Error:
        return [f"The catalogue in {home.warehouse.name} is missing or unreadable."]
