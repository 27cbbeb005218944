"""What Prefect is told of a run: artifacts for its page, and events for automations. None is confidential."""

import re
from collections.abc import Sequence
from typing import Any

from prefect.artifacts import create_table_artifact
from prefect.events import emit_event

from surveymill.store.figures import read_rows
from surveymill.store.manifest import CheckResult
from surveymill.store.vintages import PUBLISHED, Vintage

HEADLINES = 50
_SHOWN = ("name", "domain", "term", "measure", "estimate", "se", "cv_pct", "ci_low", "ci_high", "flag")


def _key(survey: str, what: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", f"surveymill {survey} {what}".lower())


def show_checks(survey: str, wave: str, checks: Sequence[CheckResult]) -> None:
    if checks:
        ordered = sorted(checks, key=lambda check: not check.failed)
        table = [{"gate": c.gate, "check": c.name, "outcome": c.outcome, "rows": c.failed} for c in ordered]
        create_table_artifact(table, _key(survey, "checks"), f"The checks of {survey} {wave}")


def show_release(vintage: Vintage) -> None:
    """The checks, and the broadest public figures. A draft's figures are not public yet."""
    manifest = vintage.manifest
    show_checks(manifest.survey, manifest.wave, manifest.checks)
    if not vintage.is_draft:
        rows = read_rows(vintage.internal / PUBLISHED, manifest.wave)
        places = {codes: place for place, codes in enumerate(dict.fromkeys(row.codes for row in rows))}
        broadest = sorted(rows, key=lambda row: (len(row.codes), places[row.codes]))[:HEADLINES]
        table = [{column: getattr(row, column) for column in _SHOWN} for row in broadest]
        create_table_artifact(
            table, _key(manifest.survey, "estimates"), f"Headline figures of {manifest.title}"
        )


def announce(event: str, survey: str, wave: str, **payload: Any) -> None:
    resource = {
        "prefect.resource.id": f"surveymill.survey.{survey}",
        "prefect.resource.name": survey,
        "surveymill.wave": wave,
    }
    emit_event(f"surveymill.{event}", resource, payload={"survey": survey, "wave": wave, **payload})


def announce_release(vintage: Vintage) -> None:
    manifest = vintage.manifest
    announce(
        "release.drafted" if vintage.is_draft else "release.published",
        manifest.survey,
        manifest.wave,
        vintage=manifest.vintage,
        warnings=sum(bool(check.failed) for check in manifest.checks),
        manifest_sha256=vintage.sha256,
    )
