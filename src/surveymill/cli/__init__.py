"""The command line. A command's module is imported only when it runs, so --help is quick."""

import importlib
import io
import json
import os
import sys
from collections.abc import Sequence
from itertools import pairwise

from surveymill.cli.parser import build_parser
from surveymill.core.errors import InputError

REFUSED, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    words = list(sys.argv[1:] if argv is None else argv)
    wants_json = "--format=json" in words or ("--format", "json") in pairwise(words)

    def print_json(code: str, message: object) -> None:
        if wants_json:
            print(json.dumps({"error": {"code": code, "message": str(message)}}, ensure_ascii=False))

    try:
        arguments = build_parser().parse_args(words)
        wants_json = getattr(arguments, "format", None) == "json"
        module, _, function = arguments.action.partition(".")
        getattr(importlib.import_module(f"surveymill.cli.{module}"), function)(arguments)
        sys.stdout.flush()
    except InputError as error:
        print(error, file=sys.stderr)
        print_json(error.code, error)
        return REFUSED
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        print_json("interrupted", "Interrupted.")
        return INTERRUPTED
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except SystemExit as ending:
        if isinstance(ending.__cause__, InputError):
            print_json(ending.__cause__.code, ending.__cause__)
        raise
    except Exception as error:
        print_json("fault", f"surveymill met a fault of its own ({type(error).__name__}).")
        raise
    return 0
