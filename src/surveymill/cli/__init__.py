"""The command line. A command's module is imported only when it runs, so --help is quick."""

import importlib
import io
import os
import sys
from collections.abc import Sequence

from surveymill.cli.parser import build_parser
from surveymill.core.errors import InputError

REFUSED, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    arguments = build_parser().parse_args(argv)
    try:
        module, _, function = arguments.action.partition(".")
        getattr(importlib.import_module(f"surveymill.cli.{module}"), function)(arguments)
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
