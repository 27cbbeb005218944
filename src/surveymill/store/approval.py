"""Sign-off: a draft becomes a release when someone approves it."""

import shutil
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from surveymill.core.errors import InputError, UsageError, first_few
from surveymill.publication import revisions
from surveymill.publication.outputs.redate import redate
from surveymill.store.commit import commit, recover
from surveymill.store.figures import bearing_on, read_rows
from surveymill.store.files import file_hash, link_or_copy, write_whole
from surveymill.store.home import Home
from surveymill.store.keys import HomeKey
from surveymill.store.manifest import Approval, write_manifest
from surveymill.store.outbox import Outbox
from surveymill.store.recompute import differences, recompute
from surveymill.store.snapshots import locate
from surveymill.store.verify import file_faults
from surveymill.store.vintages import PUBLISHED, StagedRelease, Vintage, draft_place, drafts, released


def _refuse_edits(home: Home, draft: StagedRelease) -> None:
    vintage = draft.vintage()
    faults = file_faults(home, vintage) + [
        f"The snapshot of {snapshot.source.label} was changed."
        for snapshot in vintage.manifest.inputs.snapshots
        if not HomeKey.above(home.root).matches(
            file_hash(locate(snapshot, [home.snapshots, draft.snapshots])), snapshot.sha256
        )
    ]
    if faults:
        raise InputError(
            f"The draft is not as it was made, so it cannot be approved: {' '.join(faults)}\n"
            f"Delete {draft.folder}, run the wave again, and approve the new draft."
        )


def _refuse_if_overtaken(home: Home, draft: StagedRelease) -> None:
    """A release made since the draft can alter what it may show, and what it revises."""
    vintage = draft.vintage()
    manifest, now = vintage.manifest, released(home, vintage.manifest.survey)
    then = [one for one in now if one.manifest.sequence <= manifest.basis]
    if len(then) == len(now):
        return
    again = recompute(vintage, [home.snapshots, draft.snapshots], now)
    public = read_rows(vintage.internal / PUBLISHED)
    revised = revisions.compare(bearing_on(public, then), public)
    if differences(public, again.public) or revised != revisions.compare(again.earlier, public):
        raise InputError(
            f"The draft of {manifest.title} was made before {now[-1].manifest.title} was released, which "
            "changes what it would publish.\nRun the wave again, and approve the new draft."
        )


def _release(home: Home, draft: StagedRelease, approval: Approval, scratch: Path) -> Vintage:
    _refuse_edits(home, draft)
    _refuse_if_overtaken(home, draft)
    staged, manifest = StagedRelease(scratch / "staged"), draft.vintage().manifest
    shutil.rmtree(staged.folder, ignore_errors=True)
    shutil.copytree(draft.folder, staged.folder, copy_function=link_or_copy)
    moment = (approval.lifted_at or approval.at).astimezone(
        approval.embargo.tzinfo if approval.embargo else UTC
    )
    redate(staged.public, manifest.created_at, moment)
    outputs = {name: file_hash(staged.public / name) for name in manifest.outputs}
    write_manifest(manifest.model_copy(update={"outputs": outputs}), staged.public)
    Outbox(home, manifest.survey).open()
    return commit(home, staged, approval)


def approve(
    home: Home, survey: str, wave: str, by: str, say: Callable[[str], None], embargo: datetime | None = None
) -> Vintage:
    """Under an embargo it stays a draft, with its approval beside it, until `lift_embargoes`."""
    if not by.strip():
        raise UsageError("An approval needs a name. Give it with --by.")
    if embargo and embargo <= datetime.now(UTC):
        raise UsageError(f"{embargo.isoformat()} has passed. Give --embargo a later moment, or leave it out.")
    with home.working_on(survey, say) as scratch:
        recover(home)
        draft = draft_place(home, survey, wave)
        if not draft.public.exists():
            waiting = first_few(one.folder.name for one in drafts(home, survey))
            hint = (
                f"These have one: {waiting}." if waiting else "`surveymill history` lists what is released."
            )
            raise UsageError(f"Wave {wave} of {survey} has no draft to approve. {hint}")
        approval = Approval(by=by.strip(), at=datetime.now(UTC), embargo=embargo)
        if not embargo:
            if (held := draft.held()) and held.embargo and held.embargo > approval.at:
                raise UsageError(
                    f"Wave {wave} of {survey} is under embargo until {held.embargo.isoformat()}. "
                    "To release it sooner, approve it with an earlier --embargo."
                )
            return _release(home, draft, approval, scratch)
        _refuse_edits(home, draft)
        _refuse_if_overtaken(home, draft)
        write_whole(draft.approval, approval.model_dump_json(indent=1).encode() + b"\n")
        home.share(draft.approval)
        return draft.vintage()


def embargoes(home: Home, survey: str) -> dict[str, datetime]:
    """The waves that are approved and held, each with its moment."""
    held = {draft.folder.name: draft.held() for draft in drafts(home, survey)}
    return {wave: one.embargo for wave, one in held.items() if one and one.embargo}


def await_embargo(
    home: Home, survey: str, say: Callable[[str], None], within: timedelta = timedelta.max
) -> None:
    """Wait for the next moment. It looks again as it waits, since a draft can be approved anew."""
    said = None
    while (due := min(embargoes(home, survey).values(), default=None)) and (
        timedelta() < (left := due - datetime.now(UTC)) <= within
    ):
        if due != said:
            say(f"Waiting for the embargo to end at {(said := due).isoformat()}.")
        time.sleep(min(left.total_seconds(), 5))


def lift_embargoes(home: Home, survey: str, scratch: Path) -> Iterator[Vintage]:
    """Release each approved draft whose moment has come. The caller holds the survey's lock."""
    for draft in drafts(home, survey):
        if (held := draft.held()) and held.embargo and held.embargo <= (now := datetime.now(UTC)):
            yield _release(home, draft, held.model_copy(update={"lifted_at": now}), scratch)
