"""The command line. A command's module imports what it needs only when it runs, so --help is quick."""

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence

from surveymill.core import VERSION
from surveymill.core.errors import InputError

REFUSED, INTERRUPTED = 2, 130

# Each module has `register(commands)`, which adds its parsers and sets their `action`.
COMMAND_MODULES = ("start", "estimate", "weights", "run", "audit", "deploy", "study")


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="surveymill", description="Take a survey wave to estimates with their errors, and to a release."
    )
    parser.add_argument("--version", action="version", version=f"surveymill {VERSION}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in COMMAND_MODULES:
        importlib.import_module(f"surveymill.cli.{module}").register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    arguments = build_parser().parse_args(argv)
    try:
        arguments.action(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(error, file=sys.stderr)
        return REFUSED
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
