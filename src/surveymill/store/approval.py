"""Sign-off: a draft becomes a release when someone approves it."""

import shutil
from collections.abc import Callable
from datetime import UTC, datetime

from surveymill.core.errors import InputError, first_few
from surveymill.publication import revisions
from surveymill.store.commit import commit, recover
from surveymill.store.figures import bearing_on, read_rows
from surveymill.store.files import file_hash, link_or_copy
from surveymill.store.home import Home
from surveymill.store.keys import HomeKey
from surveymill.store.manifest import Approval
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


def approve(home: Home, survey: str, wave: str, by: str, say: Callable[[str], None]) -> Vintage:
    if not by.strip():
        raise InputError("An approval needs a name. Give it with --by.")
    with home.working_on(survey, say) as scratch:
        recover(home)
        draft = draft_place(home, survey, wave)
        if not draft.public.exists():
            waiting = first_few(one.folder.name for one in drafts(home, survey))
            hint = (
                f"These have one: {waiting}." if waiting else "`surveymill history` lists what is released."
            )
            raise InputError(f"Wave {wave} of {survey} has no draft to approve. {hint}")
        _refuse_edits(home, draft)
        _refuse_if_overtaken(home, draft)
        staged = StagedRelease(scratch / "staged")
        shutil.copytree(draft.folder, staged.folder, copy_function=link_or_copy)
        return commit(home, staged, Approval(by=by.strip(), at=datetime.now(UTC)))
