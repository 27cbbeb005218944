"""Arguments and output that the commands on a home share."""

import argparse
import sys
from pathlib import Path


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
