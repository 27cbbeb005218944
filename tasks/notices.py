"""What a run's page shows: its checks and its headline figures. Neither is confidential."""

import re
from collections.abc import Sequence

from prefect.artifacts import create_table_artifact

from surveymill.core.results import Row
from surveymill.store.figures import read_rows
from surveymill.store.manifest import CheckResult
from surveymill.store.vintages import PUBLISHED, Vintage

HEADLINES = 50


def _key(survey: str, what: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", f"surveymill {survey} {what}".lower())


def show_checks(survey: str, wave: str, checks: Sequence[CheckResult]) -> None:
    if checks:
        ordered = sorted(checks, key=lambda check: not check.failed)
        table = [{"gate": c.gate, "check": c.name, "outcome": c.outcome, "rows": c.failed} for c in ordered]
        create_table_artifact(table, _key(survey, "checks"), f"The checks of {survey} {wave}")


def _line(row: Row) -> dict[str, str]:
    """Short, and with the flag beside the figure, since the page cuts off a wide table."""
    interval = [row.printed(end) for end in (row.ci_low, row.ci_high) if end is not None]
    return {
        "name": row.name,
        "domain": row.domain,
        "term": row.term,
        "measure": row.measure,
        "estimate": row.printed(row.estimate),
        "flag": row.flag,
        "se": row.printed(row.se),
        "cv_pct": "" if row.cv_pct is None else f"{row.cv_pct:.1f}",
        "interval": " to ".join(interval),
    }


def show_release(vintage: Vintage) -> None:
    """The checks, and the broadest public figures. A draft's figures are not public yet."""
    manifest = vintage.manifest
    show_checks(manifest.survey, manifest.wave, manifest.checks)
    if not vintage.is_draft:
        rows = read_rows(vintage.internal / PUBLISHED, manifest.wave)
        places = {codes: place for place, codes in enumerate(dict.fromkeys(row.codes for row in rows))}
        broadest = sorted(rows, key=lambda row: (len(row.codes), places[row.codes]))[:HEADLINES]
        lines = list(map(_line, broadest))
        table = [{key: one[key] for key in one if any(line[key] for line in lines)} for one in lines]
        create_table_artifact(
            table, _key(manifest.survey, "estimates"), f"Headline figures of {manifest.title}"
        )
