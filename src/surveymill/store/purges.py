"""The records of purges. Each carries the hashes of the release and of the record before it."""

from datetime import datetime
from pathlib import Path

from pydantic import ValidationError

from surveymill.core.errors import DamageError
from surveymill.store.files import file_hash
from surveymill.store.home import Home
from surveymill.store.manifest import Record


class Purge(Record):
    survey: str
    before: str  # the first wave whose microdata were to stay
    by: str
    reason: str
    at: datetime
    sequence: int  # of the home's newest release then
    release: str  # the hash of its manifest
    previous: str | None
    deleted: list[str]  # paths within the home
    signature: str = ""  # the keyed hash of the rest

    @property
    def content(self) -> str:
        return self.model_dump_json(exclude={"signature"})


def purge_files(home: Home) -> list[Path]:
    return sorted(home.purges.glob("*.json"))


def read_purge(path: Path) -> Purge:
    try:
        return Purge.model_validate_json(path.read_bytes())
    except ValidationError:
        raise DamageError(f"{path} is damaged. Restore it from a backup of the home.") from None


def newest_purge(home: Home) -> str | None:
    return next(map(file_hash, purge_files(home)[::-1]), None)


def purged_snapshots(home: Home) -> set[str]:
    deleted = (name for path in purge_files(home) for name in read_purge(path).deleted)
    return {name.removeprefix("snapshots/") for name in deleted if name.startswith("snapshots/")}
