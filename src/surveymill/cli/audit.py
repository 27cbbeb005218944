"""surveymill verify, history and diff: the commands on what a home holds. None starts a flow."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from surveymill.cli.printing import say, warn, write_columns
from surveymill.core.errors import counted, first_few
from surveymill.core.results import write_records
from surveymill.publication import revisions
from surveymill.spec import load_spec
from surveymill.store import verify as proving
from surveymill.store.access import openness
from surveymill.store.history import COLUMNS, canonical_wave, entries, revisions_between
from surveymill.store.home import Home
from surveymill.store.vintages import chosen_survey, surveys


def chosen(arguments: argparse.Namespace) -> tuple[Home, str, str | None]:
    """The home, the survey and the wave that the arguments mean."""
    home, name = Home.existing(arguments.home), arguments.survey
    if name and name.endswith(".toml") and Path(name).is_file():
        name = load_spec(Path(name)).survey.name
    survey = chosen_survey(home, name)
    return home, survey, arguments.wave and canonical_wave(home, survey, arguments.wave)


def _print(columns: Sequence[str], lines: Sequence[Sequence[Any]], output_format: str) -> None:
    used = [place for place in range(len(columns)) if any(line[place] not in (None, "") for line in lines)]
    if output_format != "table":
        write_records(columns, lines, output_format, sys.stdout)
    elif lines:
        numeric = {columns[p] for p in used if any(isinstance(line[p], int | float) for line in lines)}
        cells = [[_cell(line[place]) for place in used] for line in lines]
        write_columns([columns[place] for place in used], cells, sys.stdout, numeric)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e6 else f"{value:,.7g}"
    return "" if value is None else str(value)


def verify(arguments: argparse.Namespace) -> None:
    home = Home.existing(arguments.home)
    for message in openness(home):
        warn(message)
    proof = proving.verify(home, say, arguments.head)
    if arguments.format == "json":
        print(json.dumps(asdict(proof)))
        return
    print(f"Verified {counted(len(proof.releases), 'release')}: files, chain, warehouse and figures agree.")
    if proof.purged:
        print(f"The microdata of {first_few(proof.purged)} were purged, so their hashes alone prove them.")
    if proof.corrected:
        print(f"Later corrections would change {first_few(proof.corrected)}.")
        print("To publish a corrected vintage, run its wave again with --reason.")
    if proof.head:
        print(f"Newest manifest: {proof.head}")


def history(arguments: argparse.Namespace) -> None:
    if arguments.survey or arguments.wave:
        home, survey, wave = chosen(arguments)
        lines = entries(home, [survey], wave)
    else:
        home = Home.existing(arguments.home)
        lines = entries(home, surveys(home), None)
    _print(COLUMNS, lines, arguments.format)
    if not lines:
        say("Nothing has been released.")


def diff(arguments: argparse.Namespace) -> None:
    home, survey, wave = chosen(arguments)
    title, found = revisions_between(home, survey, wave or "", arguments.old, arguments.new)
    say(f"{title}: {counted(len(found), 'difference')}")
    _print(revisions.COLUMNS, [revision.cells() for revision in found], arguments.format)
