"""Arguments and output that several commands share."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

if TYPE_CHECKING:
    from surveymill.core.results import Row

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def add_spec_and_wave(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("spec", type=Path, metavar="SPEC", help="the survey's TOML file")
    parser.add_argument("--wave", required=True, metavar="W", help="such as 2025, 2025-Q1 or 2025-01")


def add_format(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--format", choices=["table", "csv", "json"], default="table", help="default: table")


def warn(message: str) -> None:
    print(f"Warning: {message}", file=sys.stderr)


def print_results(rows: Sequence["Row"], output_format: str) -> None:
    from surveymill.cli.tables import write_table
    from surveymill.core.results import write_csv, write_json

    writer = {"table": write_table, "csv": write_csv, "json": write_json}[output_format]
    writer(rows, sys.stdout)


def add_home(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--home", type=Path, required=True, metavar="DIR", help="the folder of the warehouse and the releases"
    )


def add_dask(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--dask", metavar="ADDRESS", help="run the tasks on a Dask cluster: tcp://HOST:PORT")


def say(line: str) -> None:
    sys.stdout.flush()  # The two streams keep their order when both go to one file.
    print(line, file=sys.stderr, flush=True)


def shown(path: Path) -> Path:
    """A path as the user would type it from here."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path
