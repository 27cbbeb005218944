"""surveymill verify, history, diff and approve: the commands on what a home holds. None starts a flow."""

import argparse
import csv
import json
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from surveymill.cli.common import Commands, add_format, add_home, say, shown, warn
from surveymill.core.errors import InputError, counted

if TYPE_CHECKING:
    from surveymill.store.home import Home
    from surveymill.store.vintages import Vintage


def register(commands: Commands) -> None:
    prove = commands.add_parser("verify", help="check every release against its manifest, and recompute it")
    prove.add_argument(
        "--head", metavar="HASH", help="a manifest hash, kept elsewhere, that must be in the home"
    )
    prove.set_defaults(action=verify)

    listing = commands.add_parser("history", help="list the releases and drafts")
    listing.add_argument("--wave", metavar="W", help="only this wave")
    listing.set_defaults(action=history)

    compare = commands.add_parser("diff", help="show how a wave's figures differ between two vintages")
    compare.add_argument("--wave", required=True, metavar="W")
    compare.add_argument(
        "--from", dest="old", type=_vintage, metavar="N", help="default: what stood before --to"
    )
    compare.add_argument(
        "--to", dest="new", type=_vintage, metavar="N", help="default: the draft, else the newest"
    )
    compare.set_defaults(action=diff)

    sign = commands.add_parser("approve", help="sign off a draft, which releases it")
    sign.add_argument("--wave", required=True, metavar="W")
    sign.add_argument("--by", required=True, metavar="NAME", help="who approves; it is published")
    sign.set_defaults(action=approve)

    for parser in (prove, listing, compare, sign):
        add_home(parser)
    for parser in (listing, compare, sign):
        parser.add_argument(
            "survey", nargs="?", metavar="SURVEY", help="its name or spec, if the home has several"
        )
    for parser in (listing, compare):
        add_format(parser)


def _vintage(text: str) -> int:
    if not text.removeprefix("v").isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a vintage, such as 2 or v2")
    return int(text.removeprefix("v"))


def _chosen(arguments: argparse.Namespace) -> tuple["Home", str, str | None]:
    """The home, the survey and the wave that the arguments mean."""
    from surveymill.spec import load_spec
    from surveymill.store.history import canonical_wave
    from surveymill.store.home import Home
    from surveymill.store.vintages import chosen_survey

    home, name = Home.existing(arguments.home), arguments.survey
    if name and name.endswith(".toml") and Path(name).is_file():
        name = load_spec(Path(name)).survey.name
    survey = chosen_survey(home, name)
    return home, survey, arguments.wave and canonical_wave(home, survey, arguments.wave)


def _print(columns: Sequence[str], lines: Sequence[Sequence[Any]], output_format: str) -> None:
    from surveymill.cli.tables import write_columns

    if output_format == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows([columns, *lines])
    elif output_format == "json":
        print(
            json.dumps(
                [dict(zip(columns, line, strict=True)) for line in lines], indent=1, ensure_ascii=False
            )
        )
    else:
        used = [
            place for place in range(len(columns)) if any(line[place] not in (None, "") for line in lines)
        ]
        numeric = {columns[p] for p in used if any(isinstance(line[p], int | float) for line in lines)}
        cells = [[_cell(line[place]) for place in used] for line in lines]
        if cells:
            write_columns([columns[place] for place in used], cells, sys.stdout, numeric)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e6 else f"{value:,.7g}"
    return "" if value is None else str(value)


def verify(arguments: argparse.Namespace) -> None:
    from surveymill.store import verify as proving
    from surveymill.store.home import Home

    proof = proving.verify(Home.existing(arguments.home), say, arguments.head)
    print(f"Verified {counted(len(proof.releases), 'release')}: files, chain, warehouse and figures agree.")
    if proof.head:
        print(f"Newest manifest: {proof.head}")


def history(arguments: argparse.Namespace) -> None:
    from surveymill.store.history import COLUMNS, entries
    from surveymill.store.home import Home
    from surveymill.store.vintages import surveys

    if arguments.survey or arguments.wave:
        home, survey, wave = _chosen(arguments)
        lines = entries(home, [survey], wave)
    else:
        home = Home.existing(arguments.home)
        lines = entries(home, surveys(home), None)
    _print(COLUMNS, lines, arguments.format)
    if not lines:
        say("Nothing has been released.")


def diff(arguments: argparse.Namespace) -> None:
    from surveymill.publication.revisions import COLUMNS
    from surveymill.store.history import revisions_between

    home, survey, wave = _chosen(arguments)
    title, found = revisions_between(home, survey, wave or "", arguments.old, arguments.new)
    say(f"{title}: {counted(len(found), 'difference')}")
    _print(COLUMNS, [revision.cells() for revision in found], arguments.format)


def approve(arguments: argparse.Namespace) -> None:
    from surveymill.store import approval
    from surveymill.store.faults import storage_faults

    home, survey, wave = _chosen(arguments)
    with storage_faults():
        vintage = approval.approve(home, survey, wave or "", arguments.by, say)
    print(f"Released {vintage.manifest.title} in {shown(vintage.public)}")
    if os.environ.get("PREFECT_API_URL"):
        _announce(vintage)


def _announce(vintage: "Vintage") -> None:
    """Tell the server's automations of the release, as a run that needs no sign-off does."""
    from surveymill.flows.runtime.session import prefect_session

    try:
        with prefect_session():
            from surveymill.tasks.notices import announce_release

            announce_release(vintage)
    except InputError as error:
        warn(f"The release stands, but Prefect was not told of it. {error}")
