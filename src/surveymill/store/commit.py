"""Publish a staged release, so that a crash at any moment leaves either a whole release or none.

It is moved to pending/, the warehouse takes it in one transaction, and its folders are renamed into place,
the public one last. The transaction decides: after a crash, `recover` finishes a pending release that the
warehouse has, and discards one that it has not.
"""

import shutil
from pathlib import Path

from surveymill.core.errors import DamageError, first_few
from surveymill.store import warehouse
from surveymill.store.files import file_hash, link_or_copy, move, seal
from surveymill.store.home import Home
from surveymill.store.manifest import MANIFEST, Approval, Manifest, write_manifest
from surveymill.store.purges import newest_purge
from surveymill.store.vintages import StagedRelease, Vintage, draft_place, read_vintage, released


def commit(home: Home, staged: StagedRelease, approval: Approval | None = None) -> Vintage:
    """The caller holds the survey's lock. After a fault nothing has moved, so this can be retried."""
    manifest = staged.vintage().manifest
    with home.writing():
        _recover(home)
        if not home.warehouse.exists() and not any(home.releases.glob("*/*/v*")):
            unfinished = staged.folder.with_name(home.warehouse.name)
            unfinished.unlink(missing_ok=True)
            warehouse.create(unfinished, staged.vintage())
            move(unfinished, home.warehouse, home.private_mode)
        with warehouse.opened(home) as connection:
            known = warehouse.catalogue(connection)
            _refuse_damage(home, manifest.survey, known)
            if manifest.place not in known:
                chain = {
                    "sequence": len(known) + 1,
                    "previous": next(reversed(known.values()), None),
                    "purge": newest_purge(home),
                }
                _stage(home, staged, manifest.model_copy(update=chain | {"approval": approval}))
                connection.begin()
                warehouse.insert(connection, StagedRelease(home.pending).vintage())
                connection.commit()
                put_in_place(home)
    return read_vintage(home, home.releases / manifest.place)


def _refuse_damage(home: Home, survey: str, known: dict[Path, str]) -> None:
    """A release that went missing must not have its number given to another."""
    found = {one.public.relative_to(home.releases): one.sha256 for one in released(home, survey)}
    listed = {place: sha256 for place, sha256 in known.items() if place.parts[0] == survey}
    if differing := sorted({place.as_posix() for place, _ in found.items() ^ listed.items()}):
        raise DamageError(
            f"The warehouse and the release folders disagree about {first_few(differing)}, so nothing was "
            "published.\nRun `surveymill verify` to see what changed, and restore it from a backup."
        )


def _stage(home: Home, staged: StagedRelease, manifest: Manifest) -> None:
    copy = StagedRelease(staged.folder.with_name("committing"))
    shutil.rmtree(copy.folder, ignore_errors=True)
    shutil.copytree(staged.folder, copy.folder, copy_function=link_or_copy)
    write_manifest(manifest, copy.public)
    seal(copy.folder)
    move(copy.folder, home.pending, home.private_mode)


def put_in_place(home: Home) -> None:
    pending = StagedRelease(home.pending)
    manifest = pending.vintage().manifest
    for snapshot in list(pending.snapshots.glob("*")):
        move(snapshot, home.snapshots / snapshot.name)
    if pending.internal.exists():
        move(pending.internal, home.internal / manifest.place)
    discard_draft(home, manifest.survey, manifest.wave)
    move(pending.public, home.releases / manifest.place)
    shutil.rmtree(home.pending)


def _recover(home: Home) -> None:
    manifest = StagedRelease(home.pending).public / MANIFEST
    if manifest.exists():
        with warehouse.opened(home, read_only=True) as connection:
            committed = file_hash(manifest) in warehouse.catalogue(connection).values()
        if committed:
            put_in_place(home)
    shutil.rmtree(home.pending, ignore_errors=True)


def recover(home: Home) -> None:
    """Settle a commit that a crash cut short."""
    if home.pending.exists():
        with home.writing():
            _recover(home)


def discard_draft(home: Home, survey: str, wave: str) -> None:
    draft = draft_place(home, survey, wave).folder
    if draft.exists():
        discarded = home.scratch / survey / "discarded"
        shutil.rmtree(discarded, ignore_errors=True)
        move(draft, discarded)  # It goes in one step, so that no part of a draft is ever left.
        shutil.rmtree(discarded, ignore_errors=True)


def keep_as_draft(home: Home, staged: StagedRelease) -> Vintage:
    """Put a staged release where it waits for sign-off, in place of the wave's earlier draft."""
    manifest = staged.vintage().manifest
    draft = draft_place(home, manifest.survey, manifest.wave)
    seal(staged.folder)
    discard_draft(home, manifest.survey, manifest.wave)
    move(staged.folder, draft.folder)
    return draft.vintage()
