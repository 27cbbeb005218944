"""The arguments of every command. `action` names the function that runs one, as module.function."""

import argparse
from datetime import datetime
from pathlib import Path
from typing import NoReturn, TypeAlias
from zoneinfo import ZoneInfo

from surveymill.core import VERSION
from surveymill.core.errors import UsageError

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """It exits as argparse does, and its error is the cause, for `main` to print as JSON."""
        try:
            super().error(message)
        except SystemExit as ending:
            raise ending from UsageError(message)


def build_parser() -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = _Parser(
        prog="surveymill", description="Take a survey wave to estimates with their errors, and to a release."
    )
    parser.add_argument("--version", action="version", version=f"surveymill {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for register in (_start, _estimate, _weights, _review, _run, _audit, _sign_off, _upkeep, _deploy, _study):
        register(commands)
    return parser


def add_spec_and_wave(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", type=Path, metavar="SPEC", help="the survey's TOML file")
    parser.add_argument("--wave", required=True, metavar="W", help="such as 2025, 2025-Q1 or 2025-01")


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=["table", "csv", "json"], default="table", help="default: table")


def add_home(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--home", type=Path, required=True, metavar="DIR", help="the folder of the warehouse and the releases"
    )


def add_survey(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "survey", nargs="?", metavar="SURVEY", help="its name or spec, if the home has several"
    )


def add_dask(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dask", metavar="ADDRESS", help="run the tasks on a Dask cluster: tcp://HOST:PORT")


def _start(commands: Commands) -> None:
    starter = commands.add_parser("init", help="write a commented spec to start from")
    starter.add_argument(
        "path",
        nargs="?",
        type=Path,
        default=Path(),
        metavar="PATH",
        help="a .toml file, or a folder for survey.toml",
    )
    starter.add_argument("--index", action="store_true", help="for a price index, and not a survey")
    starter.set_defaults(action="start.init")
    example = commands.add_parser("demo", help="release three example surveys, in about a minute")
    example.add_argument(
        "folder",
        nargs="?",
        type=Path,
        default=Path("surveymill-demo"),
        metavar="DIR",
        help="default: surveymill-demo",
    )
    example.set_defaults(action="start.demo")

    described = commands.add_parser("schema", help="print a JSON Schema of the spec, for editors")
    described.add_argument("--study", action="store_true", help="that of a study's spec")
    described.set_defaults(action="schema.schema")


def _estimate(commands: Commands) -> None:
    parser = commands.add_parser("estimate", help="preview a wave's estimates, storing nothing")
    add_spec_and_wave(parser)
    parser.add_argument("--from", dest="first", metavar="W", help="show every wave from this one on")
    add_format(parser)
    parser.set_defaults(action="estimate.estimate")


def _weights(commands: Commands) -> None:
    parser = commands.add_parser("weights", help="show a wave's weight diagnostics, and export its weights")
    add_spec_and_wave(parser)
    parser.add_argument("--output", type=Path, metavar="FILE", help="a .csv or .parquet file to write")
    parser.add_argument("--replicates", action="store_true", help="add the replicate weights of [variance]")
    parser.set_defaults(action="weights.weights")


def _review(commands: Commands) -> None:
    parser = commands.add_parser(
        "review", help="write a confidential page on the units behind a wave's figures"
    )
    add_spec_and_wave(parser)
    parser.add_argument("--output", type=Path, metavar="FILE", help="default: review-<survey>-<wave>.html")
    parser.add_argument("--home", type=Path, metavar="DIR", help="a home whose releases extend the charts")
    parser.set_defaults(action="review.review")


def _run(commands: Commands) -> None:
    one = commands.add_parser("run", help="take a wave through the gates to a release")
    add_spec_and_wave(one)
    add_format(one)
    one.add_argument("--reopen", action="store_true", help="let final figures change; needs --reason")
    one.add_argument(
        "--from", dest="first", metavar="W", help="release an index's whole series from this wave on"
    )
    one.set_defaults(action="run.run")

    many = commands.add_parser("backfill", help="run a span of waves in order, skipping what is done")
    many.add_argument("spec", type=Path, metavar="SPEC", help="the survey's TOML file")
    many.add_argument("--from", dest="first", required=True, metavar="A", help="the first wave")
    many.add_argument("--to", dest="last", required=True, metavar="B", help="the last wave")
    many.set_defaults(action="run.backfill")

    for parser in (one, many):
        add_home(parser)
        add_dask(parser)
        parser.add_argument(
            "--reason", default="", metavar="TEXT", help="why there is a new vintage; it is published"
        )


def _audit(commands: Commands) -> None:
    prove = commands.add_parser("verify", help="check every release against its manifest, and recompute it")
    prove.add_argument(
        "--head", metavar="HASH", help="a manifest hash, kept elsewhere, that must be in the home"
    )
    prove.set_defaults(action="audit.verify")

    listing = commands.add_parser("history", help="list the releases and drafts")
    listing.add_argument("--wave", metavar="W", help="only this wave")
    listing.set_defaults(action="audit.history")

    compare = commands.add_parser("diff", help="show how a wave's figures differ between two vintages")
    compare.add_argument("--wave", required=True, metavar="W")
    compare.add_argument(
        "--from", dest="old", type=_vintage, metavar="N", help="default: what stood before --to"
    )
    compare.add_argument(
        "--to", dest="new", type=_vintage, metavar="N", help="default: the draft, else the newest"
    )
    compare.set_defaults(action="audit.diff")

    prove.add_argument("--format", choices=["table", "json"], default="table", help="default: table")
    for parser in (prove, listing, compare):
        add_home(parser)
    for parser in (listing, compare):
        add_survey(parser)
        add_format(parser)


def _sign_off(commands: Commands) -> None:
    sign = commands.add_parser("approve", help="sign off a draft, which releases it")
    sign.add_argument("--wave", required=True, metavar="W")
    sign.add_argument("--by", required=True, metavar="NAME", help="who approves; it is published")
    sign.add_argument(
        "--embargo", type=_moment, metavar="TIME", help='hold it until then: "2026-03-12 07:00 Europe/London"'
    )
    sign.set_defaults(action="sign_off.approve")

    lift = commands.add_parser("publish", help="release what is past its embargo, and finish failed copies")
    lift.add_argument("--wait", action="store_true", help="first wait for the next embargo to end")
    lift.set_defaults(action="sign_off.publish", wave=None)

    for parser in (sign, lift):
        add_home(parser)
        add_survey(parser)


def _upkeep(commands: Commands) -> None:
    close = commands.add_parser("secure", help="close a home's confidential files to other users")
    close.add_argument("--group", metavar="NAME", help='the team that may use the home; "" for none')
    close.set_defaults(action="upkeep.secure")
    old = commands.add_parser("purge", help="list old microdata, and delete them if told to")
    add_survey(old)
    old.add_argument("--before", dest="wave", required=True, metavar="W", help="the first wave to keep")
    old.add_argument("--delete", action="store_true", help="delete them for good; needs --by")
    old.add_argument("--by", default="", metavar="NAME", help="who purges; it is recorded")
    old.add_argument("--reason", default="", metavar="TEXT", help="it is recorded")
    old.set_defaults(action="upkeep.purge")
    mend = commands.add_parser(
        "repair", help="rebuild the warehouse, and restore snapshots from their sources"
    )
    mend.add_argument(
        "--spec",
        type=Path,
        action="append",
        default=[],
        help="where the sources are, if not as at the last run",
    )
    mend.set_defaults(action="upkeep.repair")

    for parser in (close, old, mend):
        add_home(parser)


def _deploy(commands: Commands) -> None:
    pooled = commands.add_parser("deploy", help="schedule a survey on a Prefect server's work pool")
    pooled.add_argument("--pool", default="surveymill", help="made if it does not exist; default: surveymill")
    pooled.set_defaults(action="deploy.deploy")
    served = commands.add_parser("serve", help="schedule a survey and run it from this process, with no pool")
    served.set_defaults(action="deploy.serve", pool=None)
    for parser in (pooled, served):
        parser.add_argument("spec", type=Path, metavar="SPEC", help="the survey's TOML file")
        add_home(parser)
        add_dask(parser)
        parser.add_argument("--cron", metavar="CRON", help="in place of schedule.cron")
        parser.add_argument("--timezone", metavar="ZONE", help="in place of schedule.timezone")
        parser.add_argument("--lag", type=int, metavar="N", help="in place of schedule.lag")


def _study(commands: Commands) -> None:
    parser = commands.add_parser("study", help="compare variance estimators on samples from a population")
    parser.add_argument("spec", type=Path, metavar="SPEC", help="the study's TOML file")
    parser.add_argument(
        "--output",
        type=Path,
        metavar="DIR",
        help="for the table and the chart; default: studies/<name of SPEC>",
    )
    parser.add_argument("--samples", type=int, metavar="N", help="replaces study.samples")
    parser.add_argument("--seed", type=int, metavar="N", help="replaces study.seed")
    add_format(parser)
    add_dask(parser)
    parser.set_defaults(action="study.study")


def _vintage(text: str) -> int:
    if not text.removeprefix("v").isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a vintage, such as 2 or v2")
    return int(text.removeprefix("v"))


def _moment(text: str) -> datetime:
    """It must name its zone, since an hour's error would break an embargo."""
    clock, _, zone = text.strip().rpartition(" ")
    try:
        is_named = bool(clock) and zone[0].isalpha()
        moment = datetime.fromisoformat(clock if is_named else text.strip())
        if is_named and not moment.tzinfo:
            moment = moment.replace(tzinfo=ZoneInfo(zone))
    except (ValueError, KeyError, OSError):
        moment = datetime.min
    if not moment.tzinfo or moment.utcoffset() != moment.replace(fold=1).utcoffset():
        raise argparse.ArgumentTypeError(
            f'{text!r} is not one moment. Write it like "2026-03-12 07:00 '
            'Europe/London" or 2026-03-12T07:00+01:00'
        )
    return moment
