"""surveymill run and backfill: the production cycle."""

import argparse
from typing import TYPE_CHECKING

from surveymill.cli.printing import (
    print_results,
    say,
    shown,
)
from surveymill.core.results import Row

if TYPE_CHECKING:
    from surveymill.flows.release import Outcome

ROWS_SHOWN = 60


def whereabouts(outcome: "Outcome") -> str:
    from surveymill.store.vintages import StagedRelease

    vintage = outcome.vintage
    title, folder = vintage.manifest.title, shown(vintage.public)
    if vintage.is_draft:
        if (held := StagedRelease(vintage.public.parent).held()) and held.embargo:
            return f"{title} is approved, and under embargo until {held.embargo.isoformat()}, in {folder}"
        return f"The draft of {title} waits for `surveymill approve` in {folder}"
    return (
        f"Released {title} in {folder}"
        if outcome.is_new
        else f"Nothing has changed since {title}, in {folder}"
    )


def _to_show(rows: list[Row], wave: str, limit: int) -> list[Row]:
    """The wave's own figures. Of a long table, the first cells with all their measures."""
    own = [row for row in rows if row.wave == wave]
    if len(own) <= limit:
        return own
    places = {cell: place for place, cell in enumerate(dict.fromkeys((row.name, row.codes) for row in own))}
    return sorted(own, key=lambda row: places[row.name, row.codes])[:limit]


def show(outcome: "Outcome", output_format: str = "table", limit: int = ROWS_SHOWN) -> None:
    from surveymill.store.figures import read_rows
    from surveymill.store.vintages import PUBLISHED

    vintage = outcome.vintage
    every = read_rows(vintage.internal / PUBLISHED)
    rows = _to_show(every, vintage.manifest.wave, limit) if output_format == "table" else every
    if output_format == "table":
        say("")
    print_results(rows, output_format)
    say(f"... and {len(every) - len(rows):,} more in estimates.csv\n" if len(rows) < len(every) else "")
    say(whereabouts(outcome))
    say("  " + "  ".join(vintage.manifest.outputs))


def run(arguments: argparse.Namespace) -> None:
    from surveymill.flows.launch import run_wave

    options = {
        "reason": arguments.reason,
        "reopen": arguments.reopen,
        "first": arguments.first,
        "dask": arguments.dask,
    }
    show(run_wave(arguments.spec, arguments.wave, arguments.home, say, **options), arguments.format)


def backfill(arguments: argparse.Namespace) -> None:
    from surveymill.flows.launch import run_waves

    options = {"reason": arguments.reason, "dask": arguments.dask}
    for outcome in run_waves(arguments.spec, arguments.first, arguments.last, arguments.home, say, **options):
        print(whereabouts(outcome))
