"""The inputs of a new release: the spec's files, and the home's snapshots of earlier waves."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from surveymill.core.columns import Table
from surveymill.core.database import Database
from surveymill.inputs.declared_checks import declared_sources
from surveymill.inputs.snapshot import read_snapshot
from surveymill.inputs.sources import FileInputs, Source
from surveymill.pipeline import required_sources
from surveymill.spec.input import FILES_OF_WAVES
from surveymill.store.finality import final_waves
from surveymill.store.home import Home
from surveymill.store.manifest import Snapshot
from surveymill.store.purges import purged_snapshots
from surveymill.store.snapshots import locate
from surveymill.store.vintages import Vintage


@dataclass
class ArchivedInputs:
    """The files, but for an earlier wave's that is gone or final, where its last snapshot stands in.

    It notes what it answers, so that the release can be recomputed with the same answers.
    """

    files: FileInputs
    home: Home
    wave: str
    vintages: Sequence[Vintage]
    reopen: bool = False
    answers: dict[Source, bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._final_through = "" if self.reopen else max(final_waves(self.vintages), default="")
        self._last_seen: dict[Source, Snapshot | None] = {}
        for vintage in self.vintages:
            inputs = vintage.manifest.inputs
            self._last_seen |= {identity(source): None for source in inputs.absent}
            self._last_seen |= {identity(snapshot.source): snapshot for snapshot in inputs.snapshots}
        self.purged = {
            name for name in purged_snapshots(self.home) if not (self.home.snapshots / name).exists()
        }
        self._last_seen = {
            key: one for key, one in self._last_seen.items() if not one or one.file_name not in self.purged
        }

    def last_snapshot(self, source: Source) -> Snapshot | None:
        return self._last_seen.get(identity(source))

    def is_final(self, source: Source) -> bool:
        """Whether the source is as a release left it, whatever its file says now."""
        return (
            _is_periodic(source)
            and source.wave <= self._final_through
            and identity(source) in self._last_seen
        )

    def stand_in(self, source: Source) -> Snapshot | None:
        if self.is_final(source):
            return self.last_snapshot(source)
        is_gone = _is_periodic(source) and source.wave < self.wave and not self.files.exists(source)
        return self.last_snapshot(source) if is_gone else None

    def exists(self, source: Source) -> bool:
        found = bool(self.stand_in(source)) or (not self.is_final(source) and self.files.exists(source))
        self.answers[source] = found
        return found

    def table(self, db: Database, source: Source) -> Table:
        if snapshot := self.stand_in(source):
            return read_snapshot(db, locate(snapshot, [self.home.snapshots]), source.label)
        return self.files.table(db, source)

    def waves(self) -> list[str]:
        """Later waves are left out, so that their arrival changes nothing in this one."""
        found = set(self.files.waves())
        if found or "{wave}" in (self.files.spec.input.waves or ""):
            found |= {
                source.wave for source, kept in self._last_seen.items() if kept and source.role == "wave"
            }
        return sorted(wave for wave in found if wave <= self.wave)

    def needed(self) -> list[Source]:
        spec = self.files.spec
        sources = required_sources(spec, self, self.wave) + declared_sources(spec, self, self.wave)
        return list(dict.fromkeys(sources))


def _is_periodic(source: Source) -> bool:
    """Whether the source belongs to one wave, as a file that serves them all does not."""
    return source.role in FILES_OF_WAVES or "{wave}" in source.path


def identity(source: Source) -> Source:
    """A wave is the same wave when its files move to another folder or format."""
    return Source("wave", "", source.wave) if source.role == "wave" else source
