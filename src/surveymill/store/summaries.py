"""Summaries of large snapshots, such as a wave's unit values, kept so that each is made only once.

A file's name holds the hash of what it was made from, and then its own. `verify` reads none of them.
"""

import uuid
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from surveymill import pipeline
from surveymill.core import VERSION
from surveymill.core.database import Database, select
from surveymill.core.rules import Gate
from surveymill.core.stages import Summary, Validated
from surveymill.inputs.request import parquet_source
from surveymill.inputs.sources import Source
from surveymill.store.files import file_hash, move, value_hash
from surveymill.store.run import Run
from surveymill.store.snapshots import SnapshotInputs
from surveymill.store.states import StoredStates


def validate_run(run: Run, db: Database, require: Gate) -> list[Validated]:
    """The first stage, with all that the home has kept to spare it work."""
    inputs = run.inputs()
    kept = Summaries(run).kept, StoredStates(run, inputs.ingested)
    return pipeline.validate(db, run.spec(), inputs, run.wave, require, run.scope, *kept)


class Summaries:
    def __init__(self, run: Run) -> None:
        self.run, self.folder = run, run.home.cache / run.survey
        self.inputs: SnapshotInputs = run.inputs()

    def _key(self, source: Source, summary: Summary) -> str:
        snapshot = self.inputs.snapshot(source)
        return value_hash([snapshot and snapshot.sha256, summary.settings, VERSION])[:32]

    def _intact(self, source: Source, summary: Summary) -> Path | None:
        found = self.folder.glob(f"{self._key(source, summary)}-*.parquet")
        return next((path for path in found if path.stem.endswith(file_hash(path))), None)

    def kept(self, source: Source, summary: Summary) -> str | None:
        """A query for a summary, if it is there."""
        path = self._intact(source, summary)
        return select(parquet_source(path)) if path else None

    def lacking(self, wanted: Sequence[tuple[Source, Summary]]) -> list[tuple[Source, Summary]]:
        """Those that are still to be made. Any other file is of input that has changed, and goes."""
        found = [self._intact(*one) for one in wanted]
        for path in set(self.folder.glob("*.parquet")).difference(found):
            path.unlink()
        return [one for one, path in zip(wanted, found, strict=True) if not path]

    def make(self, source: Source, summary: Summary) -> None:
        unfinished = self.run.scratch / f"{uuid.uuid4().hex}.parquet"
        with closing(Database()) as db:
            db.connection.sql(summary.sql(self.inputs.table(db, source))).write_parquet(str(unfinished))
        move(unfinished, self.folder / f"{self._key(source, summary)}-{file_hash(unfinished)}.parquet")
