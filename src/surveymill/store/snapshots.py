"""Inputs that come from snapshots alone. Every step after ingest reads through these, and so does verify."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from surveymill.core.columns import Table
from surveymill.core.database import Database
from surveymill.core.errors import DamageError, InputError
from surveymill.inputs.snapshot import read_snapshot
from surveymill.inputs.sources import Source
from surveymill.store.home import REPAIR
from surveymill.store.manifest import Ingested, Snapshot


def locate(snapshot: Snapshot, folders: Sequence[Path]) -> Path:
    for folder in folders:
        if (path := folder / snapshot.file_name).is_file():
            return path
    raise DamageError(
        f"The snapshot of {snapshot.source.label}, {folders[0] / snapshot.file_name}, is missing. {REPAIR}"
    )


@dataclass(frozen=True)
class SnapshotInputs:
    ingested: Ingested
    folders: Sequence[Path]

    def snapshot(self, source: Source) -> Snapshot | None:
        return next((one for one in self.ingested.snapshots if one.source == source), None)

    def table(self, db: Database, source: Source) -> Table:
        if not (snapshot := self.snapshot(source)):
            raise InputError(f"The {source.role} file {source.label} is not among the release's snapshots.")
        return read_snapshot(db, locate(snapshot, self.folders), source.label)

    def exists(self, source: Source) -> bool:
        return bool(self.snapshot(source)) or source in self.ingested.present

    def waves(self) -> list[str]:
        return list(self.ingested.waves)
