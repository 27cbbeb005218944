"""Delete microdata that are past their retention period, and that no coming release needs."""

import fnmatch
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from surveymill.core.errors import InputError
from surveymill.store.access import ensure_key
from surveymill.store.commit import recover
from surveymill.store.files import files_under, flush, move
from surveymill.store.home import Home
from surveymill.store.keys import HomeKey
from surveymill.store.purges import Purge, newest_purge, purge_files
from surveymill.store.sources import identity
from surveymill.store.vintages import Vintage, drafts, released, surveys

# The roles whose files hold no respondent's data.
_PUBLIC_ROLES = (
    "controls",
    "structure",
    "history",
    "series",
    "rates",
    "labels",
    "query",
    "suite",
    "standard",
    "scales",
    "moments",
)
_OF_OWN_WAVE = ("weights*.parquet",)
_OF_EVERY_WAVE_READ = ("treated*.parquet", "review.html", "warnings/*", "expectations/*")


@dataclass(frozen=True)
class PurgePlan:
    files: dict[Path, str]  # each with words for what it is
    needed: list[str]  # the old waves that stay
    unprovable: list[str]  # the releases that can then no longer be recomputed


def plan(home: Home, survey: str, before: str) -> PurgePlan:
    own = released(home, survey)
    waiting = [draft.vintage() for draft in drafts(home, survey)]
    # The next release reaches back no further than the latest did, and takes each wave as it was last read.
    current = [*own[-1:], *sorted(own, key=lambda one: one.manifest.wave)[-1:], *waiting]
    read = [one for vintage in current for one in vintage.manifest.inputs.snapshots]
    reach = min((one.source.wave for one in read), default="")
    last_read = {identity(one.source): one for vintage in own for one in vintage.manifest.inputs.snapshots}
    needed = [*read, *(one for one in last_read.values() if one.source.wave >= reach)]
    others = [
        one
        for name in surveys(home)
        if name != survey
        for one in (*released(home, name), *(d.vintage() for d in drafts(home, name)))
    ]
    kept = {one.file_name for one in needed} | {
        one.file_name for vintage in others for one in vintage.manifest.inputs.snapshots
    }
    snapshots = [one for vintage in own for one in vintage.manifest.inputs.snapshots]
    kept |= {
        one.file_name for one in snapshots if one.source.wave >= before or one.source.role in _PUBLIC_ROLES
    }
    old = {one.file_name: one for one in snapshots if one.file_name not in kept}
    files = {
        home.snapshots / name: f"{one.source.label}, as read for {one.source.wave}"
        for name, one in old.items()
    }
    touched = [
        one for one in own if any(snapshot.file_name in old for snapshot in one.manifest.inputs.snapshots)
    ]
    for vintage in own:
        if vintage not in current and (vintage in touched or vintage.manifest.wave < before):
            files |= _internal_files(
                vintage, (*_OF_EVERY_WAVE_READ, *_OF_OWN_WAVE * (vintage.manifest.wave < before))
            )
    for folder in (home.reports / survey).glob("*"):
        files |= dict.fromkeys(
            files_under(folder).values() if folder.name < before else (), f"a report on {folder.name}"
        )
    present = {path: words for path, words in files.items() if path.exists()}
    stays = sorted(
        {
            one.source.wave
            for one in needed
            if one.source.wave < before and one.source.role not in _PUBLIC_ROLES
        }
    )
    return PurgePlan(present, stays, [one.manifest.title for one in touched])


def _internal_files(vintage: Vintage, patterns: tuple[str, ...]) -> dict[Path, str]:
    names = (name for pattern in patterns for name in fnmatch.filter(vintage.manifest.internal, pattern))
    return {vintage.internal / name: f"a file of {vintage.manifest.title}" for name in names}


def purge(
    home: Home, survey: str, before: str, by: str, reason: str, say: Callable[[str], None]
) -> PurgePlan:
    """The record is written first. After a crash, files that it lists may remain, and go the next time."""
    if not by.strip():
        raise InputError("A purge is recorded with a name. Give it with --by.")
    with home.working_on(survey, say) as scratch:
        recover(home)
        ensure_key(home)
        with home.writing():
            found = plan(home, survey, before)
            if not found.files:
                return found
            newest = max(
                (one for name in surveys(home) for one in released(home, name)),
                key=lambda one: one.manifest.sequence,
            )
            record = Purge(
                survey=survey,
                before=before,
                by=by.strip(),
                reason=reason,
                at=datetime.now(UTC),
                sequence=newest.manifest.sequence,
                release=newest.sha256,
                previous=newest_purge(home),
                deleted=sorted(map(home.label, found.files)),
            )
            signed, unfinished = (
                record.model_copy(update={"signature": HomeKey.above(home.root).keyed(record.content)}),
                scratch / "purge.json",
            )
            unfinished.write_text(signed.model_dump_json(indent=1) + "\n", encoding="utf-8")
            unfinished.chmod(0o400)
            flush(unfinished)
            move(unfinished, home.purges / f"{len(purge_files(home)) + 1:06d}.json")
            shutil.rmtree(home.cache / survey, ignore_errors=True)
            for path in found.files:
                path.unlink()
    return found
