"""Turn every table that a release needs into a snapshot, reading only the files that have changed."""

from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path

from surveymill.core import EDITION, VERSION
from surveymill.core.database import Database, query
from surveymill.core.errors import DamageError, InputError, TransientError, counted, first_few
from surveymill.inputs.snapshot import read_snapshot, write_snapshot
from surveymill.inputs.sources import FileInputs, Given, Source
from surveymill.inputs.used_columns import UsedColumns
from surveymill.spec import Spec
from surveymill.spec.survey import OPERATIONS
from surveymill.store.files import file_hash, link_or_copy, value_hash
from surveymill.store.finality import REOPEN, final_waves
from surveymill.store.home import REPAIR
from surveymill.store.keys import HomeKey
from surveymill.store.manifest import Ingested, Snapshot
from surveymill.store.run import Run
from surveymill.store.snapshots import locate
from surveymill.store.sources import ArchivedInputs
from surveymill.store.vintages import Vintage, draft_place, newest_of


@dataclass(frozen=True)
class Intake:
    """`unchanged` is the release or draft that already has this very input, if any does."""

    summary: str
    notices: list[str]
    unchanged: Vintage | None


def fingerprint(spec: Spec, ingested: Ingested) -> str:
    """Comments, [schedule] and the way in which a file was saved change no figure, so they do not count."""
    tables = sorted(
        (one.source.role, one.source.label, one.source.wave, one.sha256) for one in ingested.snapshots
    )
    return value_hash([spec.model_dump(exclude_defaults=True, exclude={*OPERATIONS}), tables])


def _reading_hash(spec: Spec, role: str, archive: UsedColumns) -> str:
    settings = spec.input.reading(role).model_dump(exclude_defaults=True)
    return value_hash([settings, spec.survey.frequency, VERSION, EDITION, archive.words(role)])


@dataclass
class _Reader:
    run: Run
    inputs: ArchivedInputs
    draft: Vintage | None
    db: Database
    key: HomeKey
    archive: UsedColumns
    hashes: dict[Path, str] = field(default_factory=dict)

    def _hash(self, path: Path) -> str:
        if path not in self.hashes:
            self.hashes[path] = file_hash(path)
        return self.hashes[path]

    def _stored(self, snapshot: Snapshot) -> Path:
        """The file of a snapshot that is to be used again, which must be intact."""
        run = self.run
        drafted = draft_place(run.home, run.survey, run.wave).snapshots
        path = locate(snapshot, [run.home.snapshots, run.staged.snapshots, drafted])
        if not self.key.matches(self._hash(path), snapshot.sha256):
            raise DamageError(f"The snapshot {path} was changed. {REPAIR}")
        if path.parent == drafted:
            link_or_copy(path, run.staged.snapshots / path.name)
        return path

    def _known(self, source: Source) -> list[Snapshot]:
        """The snapshots that the source may still equal: the wave's own release's first."""
        holders = (newest_of(list(self.inputs.vintages), self.run.wave), self.draft)
        own = [s for one in holders if one for s in one.manifest.inputs.snapshots if s.source == source]
        own = [one for one in own if one.file_name not in self.inputs.purged]
        return own + [last for last in [self.inputs.last_snapshot(source)] if last]

    def _same_table(self, first: Path, second: Path) -> bool:
        one, other = (read_snapshot(self.db, path, "") for path in (first, second))
        differences = query("store/differences", first_relation=one.relation, second_relation=other.relation)
        same_columns = list(one.columns.values()) == list(other.columns.values())
        return same_columns and not self.db.count(f"({differences})")

    def from_file(self, source: Source) -> Snapshot:
        files = self.inputs.files
        hashes = {name: self.key.keyed(self._hash(path)) for name, path in files.evidence(source).items()}
        reading = self.key.keyed(_reading_hash(files.spec, source.role, self.archive))
        known = self._known(source)
        for snapshot in known:
            if hashes and (snapshot.files, snapshot.reading) == (hashes, reading):
                return self.reuse(snapshot, source)

        table, fresh = (
            self.archive.kept(files.table(self.db, source), source.role),
            self.run.scratch / "reading.parquet",
        )
        write_snapshot(self.db, table, fresh)
        rows = self.db.count(table.relation)
        sha256 = self.key.keyed(file_hash(fresh))
        # Equal tables need not make equal bytes, least of all under another version of DuckDB.
        alike = (s for s in known if s.rows == rows)
        same = next(
            (s for s in alike if s.sha256 == sha256 or self._same_table(self._stored(s), fresh)), None
        )
        snapshot = Snapshot(
            source=source,
            sha256=same.sha256 if same else sha256,
            rows=rows,
            files=hashes,
            reading=reading,
            detected=table.detected,
        )
        if same or (self.run.home.snapshots / snapshot.file_name).exists():
            fresh.unlink()
            return self.reuse(snapshot, source)
        fresh.replace(self.run.staged.snapshots / snapshot.file_name)
        return snapshot

    def reuse(self, snapshot: Snapshot, source: Source) -> Snapshot:
        self._stored(snapshot)
        return snapshot.model_copy(update={"source": source})

    def snapshot(self, source: Source) -> Snapshot:
        kept = self.inputs.stand_in(source)
        return self.reuse(kept, source) if kept else self.from_file(source)

    def held_back(self, source: Source) -> bool:
        """Whether the file of a final wave now says something else than its snapshot."""
        if not self.inputs.is_final(source) or not self.inputs.files.exists(source):
            return False
        if not (kept := self.inputs.last_snapshot(source)):
            return True
        try:
            now = self.from_file(source)
        except InputError:
            return True
        return now.sha256 != kept.sha256


def _read(run: Run, inputs: ArchivedInputs, draft: Vintage | None) -> tuple[Ingested, list[Source]]:
    sources = inputs.needed()
    before = inputs.files.stamps(sources)
    with closing(Database()) as db:
        reader = _Reader(
            run,
            inputs,
            draft,
            db,
            HomeKey.above(run.home.root),
            UsedColumns.archived(db, inputs.files.spec, inputs, sources),
        )
        held_back = [
            source for source in dict.fromkeys([*sources, *inputs.answers]) if reader.held_back(source)
        ]
        snapshots = [reader.snapshot(source) for source in sources]
    if changed := sorted({name for name, _ in before.items() ^ inputs.files.stamps(sources).items()}):
        raise TransientError(f"{first_few(changed)} changed while being read. Run again once it is complete.")
    used = {snapshot.file_name for snapshot in snapshots}
    for path in run.staged.snapshots.iterdir():
        if path.name not in used:
            path.unlink()
    ingested = Ingested(
        snapshots=snapshots,
        present=[source for source, found in inputs.answers.items() if found and source not in sources],
        absent=[source for source, found in inputs.answers.items() if not found],
        waves=inputs.waves(),
    )
    return ingested, held_back


def _labels(sources: list[Source]) -> str:
    return first_few(
        dict.fromkeys(s.label if "{wave}" in s.path else f"{s.label} ({s.wave})" for s in sources)
    )


def _notices(inputs: ArchivedInputs, ingested: Ingested, held_back: list[Source]) -> list[str]:
    notices = []
    if held_back:
        notices.append(
            f"Changes to {_labels(held_back)} are left out, because those waves are final. {REOPEN}"
        )
    revised = [
        snapshot.source
        for snapshot in ingested.snapshots
        if snapshot.source.role == "wave"
        and snapshot.source.wave < inputs.wave
        and inputs.files.spec.revision_window is None
        if (last := inputs.last_snapshot(snapshot.source)) and last.sha256 != snapshot.sha256
    ]
    if revised:
        notices.append(f"{_labels(revised)} changed since it was last used. Run its wave again to revise it.")
    if stale := _stale_waves(inputs, ingested):
        notices.append(
            f"The releases of {first_few(stale)} rest on other data for {inputs.wave}, so their changes and "
            "imputations are out of date. Run those waves again, in order."
        )
    return notices


def _stale_waves(inputs: ArchivedInputs, ingested: Ingested) -> list[str]:
    """The later waves whose last release read this wave, and found something else."""

    def of_this_wave(read: Ingested) -> set[tuple[str, str]]:
        own = (one for one in read.snapshots if one.source.wave == inputs.wave)
        return {(one.source.role, one.sha256) for one in own}

    latest = {one.manifest.wave: one.manifest.inputs for one in inputs.vintages}
    now = of_this_wave(ingested)
    roles = {role for role, _ in now} & {"corrections"}
    return sorted(
        wave
        for wave, read in latest.items()
        if wave > inputs.wave and (then := of_this_wave(read))
        if not then <= now or not roles <= {role for role, _ in then}
    )


def ingest(run: Run, folder: Path, given: Given, first: str | None = None) -> Intake:
    """Snapshot the input of a run. `folder` is the one that the spec's paths are relative to.

    `first` is a wave from which the series was asked for.
    """
    spec, vintages = run.spec(), run.earlier_releases()
    place = draft_place(run.home, run.survey, run.wave)
    draft = place.vintage() if place.public.exists() else None
    with closing(FileInputs(spec, folder, given)) as files:
        inputs = ArchivedInputs(files, run.home, run.wave, vintages, run.reopen)
        ingested, held_back = _read(run, inputs, draft)
    run.keep(ingested)

    basis = vintages[-1].manifest.sequence if vintages else 0
    current = (newest_of(vintages, run.wave), draft if draft and draft.manifest.basis == basis else None)
    same = next(
        (
            one
            for one in current
            if one
            and HomeKey.above(run.home.root).matches(fingerprint(spec, ingested), one.manifest.fingerprint)
        ),
        None,
    )
    if same and first and (same.manifest.first_wave or same.manifest.wave) > first:
        same = None
    own_file_changed = any(source.wave == run.wave for source in held_back)
    if run.wave in final_waves(vintages) and not run.reopen and (own_file_changed or not same):
        raise InputError(
            f"The figures of {run.wave} are final, and this input is not what its own release had, "
            f"so nothing was published.\n{REOPEN}"
        )
    rows = {snapshot.sha256: snapshot.rows for snapshot in ingested.snapshots}
    summary = f"{counted(len(rows), 'table')}, {counted(sum(rows.values()), 'row')}"
    notices = _notices(inputs, ingested, held_back)
    if not same and place.approval.exists():
        notices.append(
            f"The new draft of {run.wave} replaces one that was approved. It needs a new approval."
        )
    return Intake(summary, notices, same)
