"""What a home has released, and how two vintages differ. Only public figures are read."""

from collections.abc import Sequence

from surveymill.core import periods
from surveymill.core.errors import InputError, first_few
from surveymill.publication import revisions
from surveymill.spec import load_spec
from surveymill.store.figures import bearing_on, intact, read_rows, utc
from surveymill.store.home import Home
from surveymill.store.vintages import PUBLISHED, SPEC, Vintage, draft_place, drafts, newest_of, released

COLUMNS = ("survey", "wave", "vintage", "status", "time", "warnings", "approved_by", "reason")


def _with_drafts(home: Home, survey: str) -> list[Vintage]:
    return released(home, survey) + [draft.vintage() for draft in drafts(home, survey)]


def canonical_wave(home: Home, survey: str, wave: str) -> str:
    spec = load_spec(intact(_with_drafts(home, survey)[-1], SPEC))
    return periods.given(wave, spec.survey.frequency)


def entries(home: Home, surveys: Sequence[str], wave: str | None) -> list[list[str | int | None]]:
    lines: list[list[str | int | None]] = []
    for survey in surveys:
        public = released(home, survey)
        for vintage in _with_drafts(home, survey):
            manifest = vintage.manifest
            is_newest = vintage == newest_of(public, manifest.wave)
            status = "draft" if vintage.is_draft else "latest" if is_newest else "superseded"
            held = draft_place(home, survey, manifest.wave).held() if vintage.is_draft else None
            status, approval = ("embargoed", held) if held else (status, manifest.approval)
            time = f"{utc((held and held.embargo) or manifest.released_at):%Y-%m-%dT%H:%M:%SZ}"
            warnings = sum(c.failed > 0 for c in manifest.checks)
            approver = approval.by if approval else None
            if wave in (None, manifest.wave):
                lines.append(
                    [
                        survey,
                        manifest.wave,
                        manifest.vintage,
                        status,
                        time,
                        warnings,
                        approver,
                        manifest.reason,
                    ]
                )
    return lines


def revisions_between(
    home: Home, survey: str, wave: str, old: int | None, new: int | None
) -> tuple[str, list[revisions.Revision]]:
    """Compare vintage `new` with vintage `old`, or else with all that stood when it was made."""
    every = _with_drafts(home, survey)
    by_number = {one.manifest.vintage: one for one in every if one.manifest.wave == wave}
    if not by_number:
        known = first_few(dict.fromkeys(one.manifest.wave for one in reversed(every)))
        raise InputError(f"Wave {wave} of {survey} has no release. These have one: {known}.")
    for number in (old, new):
        if number is not None and number not in by_number:
            raise InputError(
                f"Wave {wave} of {survey} has no vintage {number}. Its newest is {max(by_number)}."
            )
    later = by_number[new or max(by_number)]
    rows = read_rows(intact(later, PUBLISHED))
    if old:
        before = read_rows(intact(by_number[old], PUBLISHED))
        return f"{later.manifest.title} against v{old}", revisions.compare(before, rows)
    before = bearing_on(
        rows, [one for one in every if not one.is_draft and one.manifest.sequence <= later.manifest.basis]
    )
    return f"{later.manifest.title} against what was published before it", revisions.compare(before, rows)
