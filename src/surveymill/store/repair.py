"""Make again what a home has lost, where its other files prove what that was."""

import shutil
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

import duckdb

from surveymill.core.database import Database
from surveymill.core.errors import DamageError, InputError, counted
from surveymill.inputs.snapshot import write_snapshot
from surveymill.inputs.sources import FileInputs
from surveymill.inputs.used_columns import UsedColumns
from surveymill.spec import load_spec
from surveymill.store import warehouse
from surveymill.store.commit import put_in_place, recover
from surveymill.store.files import file_hash, make_folder, move, seal
from surveymill.store.home import Home
from surveymill.store.keys import HomeKey
from surveymill.store.manifest import MANIFEST, Snapshot
from surveymill.store.outbox import Outbox
from surveymill.store.purges import purged_snapshots
from surveymill.store.verify import release_faults
from surveymill.store.vintages import SPEC, StagedRelease, Vintage

Say = Callable[[str], None]


def _refusal(heading: str, faults: Sequence[str]) -> DamageError:
    lines = "".join(f"  - {fault}\n" for fault in faults)
    return DamageError(f"{heading}:\n{lines}Restore those from a backup of the home, and repair again.")


def _needs_rebuilding(home: Home, vintages: Sequence[Vintage]) -> bool:
    """It refuses if the warehouse is the only witness that a release was removed or replaced."""
    found = {one.manifest.place: one.sha256 for one in vintages}
    try:
        with warehouse.opened(home, read_only=True) as stored:
            listed, is_portable = warehouse.catalogue(stored), warehouse.opens_in_older_duckdb(stored)
    except (DamageError, duckdb.Error):
        return bool(vintages)
    if lost := [
        f"releases/{place.as_posix()}" for place, sha256 in listed.items() if found.get(place) != sha256
    ]:
        raise _refusal("The warehouse lists releases that are missing or were changed", lost)
    return bool(vintages) and (not is_portable or bool(warehouse.audit(home, vintages, vintages)))


def _rebuild(home: Home, vintages: Sequence[Vintage], scratch: Path, say: Say) -> None:
    warehouse.create(fresh := scratch / home.warehouse.name, vintages[0], vintages)
    aside = home.reports / f"warehouse-{datetime.now(UTC):%Y%m%dT%H%M%S.%fZ}"
    for old in home.root.glob(f"{home.warehouse.name}*"):  # Its write-ahead log would spoil the new one.
        move(old, aside / old.name)
    move(fresh, home.warehouse, home.private_mode)
    kept = f" The old one is in {aside}." if aside.exists() else ""
    say(f"Rebuilt the warehouse from {counted(len(vintages), 'release')}.{kept}")


def _read_again(vintage: Vintage, snapshot: Snapshot, folder: Path, path: Path) -> None:
    """Read a source as a release did, with that release's own spec."""
    spec, sources = (
        load_spec(vintage.internal / SPEC),
        [one.source for one in vintage.manifest.inputs.snapshots],
    )
    with closing(FileInputs(spec, folder)) as files, closing(Database()) as db:
        table = files.table(db, snapshot.source)
        write_snapshot(
            db, UsedColumns.archived(db, spec, files, sources).kept(table, snapshot.source.role), path
        )


def _restore(
    home: Home, uses: Sequence[tuple[Vintage, Snapshot]], folders: Sequence[Path], scratch: Path
) -> bool:
    """Only a file with the very hash that the manifests list will do."""
    key, fresh = HomeKey.above(home.root), scratch / "snapshot" / uses[0][1].file_name
    make_folder(fresh.parent)
    ways = {(vintage.manifest.spec_sha256, one.source): (vintage, one) for vintage, one in uses}
    for vintage, snapshot in ways.values():
        last_used = Path(Outbox(home, vintage.manifest.survey).account.folder)
        for folder in dict.fromkeys([*folders, last_used]):
            with suppress(InputError):
                _read_again(vintage, snapshot, folder, fresh)
                if key.matches(file_hash(fresh), snapshot.sha256):
                    seal(fresh.parent)
                    move(fresh, home.snapshots / fresh.name)
                    return True
    return False


def _restore_snapshots(
    home: Home, vintages: Sequence[Vintage], folders: Sequence[Path], scratch: Path, say: Say
) -> None:
    key, purged, beyond_repair = HomeKey.above(home.root), purged_snapshots(home), []
    uses: dict[str, list[tuple[Vintage, Snapshot]]] = {}
    for vintage in vintages:
        for snapshot in vintage.manifest.inputs.snapshots:
            uses.setdefault(snapshot.file_name, []).append((vintage, snapshot))
    for name, own in uses.items():
        path, snapshot = home.snapshots / name, own[0][1]
        if key.matches(file_hash(path), snapshot.sha256) if path.is_file() else name in purged:
            continue
        if _restore(home, own, folders, scratch):
            say(f"Restored the snapshot of {snapshot.source.label} from its source.")
        else:
            beyond_repair.append(
                f"snapshots/{name}, of {snapshot.source.label} in {own[0][0].manifest.title}"
            )
    if beyond_repair:
        raise _refusal(
            "The sources of these snapshots have changed, or were not found (--spec says where they are)",
            beyond_repair,
        )


def repair(home: Home, folders: Sequence[Path], say: Say) -> None:
    """`folders` are where to look for source files, besides the folder of each survey's last run."""
    with suppress(DamageError):
        recover(home)
    with home.writing():
        # With no warehouse to decide, a commit is finished: it was whole, and had passed every gate.
        if (StagedRelease(home.pending).public / MANIFEST).exists():
            put_in_place(home)
        vintages, _, _, faults = release_faults(home)
        if faults:
            raise _refusal(
                "The releases' own files are damaged, and nothing can be rebuilt from them", faults
            )
        scratch = home.scratch / ".repair"
        shutil.rmtree(scratch, ignore_errors=True)
        make_folder(scratch)
        try:
            if _needs_rebuilding(home, vintages):
                _rebuild(home, vintages, scratch, say)
            _restore_snapshots(home, vintages, folders, scratch, say)
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
