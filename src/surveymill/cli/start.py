"""surveymill init and demo: two ways to begin."""

import argparse
import shlex
import shutil
from pathlib import Path

from surveymill.cli.printing import say
from surveymill.cli.run import show, whereabouts
from surveymill.core.errors import InputError
from surveymill.examples.files import bundled

_MARKER = ".surveymill-demo"
_SCHOOL_WAVES = ("1999", "2000")


def init(arguments: argparse.Namespace) -> None:
    path = arguments.path if arguments.path.suffix == ".toml" else arguments.path / "survey.toml"
    if path.exists():
        raise InputError(f"{path} exists, and was left as it is. Give another path.")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(bundled("index_starter.toml" if arguments.index else "starter.toml"), path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Give another path.") from None
    wave = "2025-01" if arguments.index else "2025"
    print(f"Wrote {path}. Edit it, then try: surveymill estimate {shlex.quote(str(path))} --wave {wave}")
    if not arguments.index:
        say("For a price index, use: surveymill init --index")


def _write_examples(folder: Path) -> list[tuple[str, Path, list[str]]]:
    """Each example's heading, spec and waves. A second demo finds them released, and adds nothing."""
    from surveymill.examples import import_prices, retail_sales

    if folder.exists() and not (folder / _MARKER).exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} holds other files. Give the demo a folder of its own.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARKER).touch()
    schools = folder / "schools"
    if not schools.exists():
        shutil.copytree(bundled("schools"), schools, copy_function=shutil.copyfile)
    prices, months = import_prices.write_example(folder / "import-prices")
    return [
        (
            "A real survey: 200 California schools, calibrated to all 6,194",
            schools / "survey.toml",
            [*_SCHOOL_WAVES],
        ),
        ("A simulated monthly business survey", *retail_sales.write_example(folder / "retail-sales")),
        ("A simulated import price index, with gaps and late prices", prices, list(months)),
    ]


def demo(arguments: argparse.Namespace) -> None:
    from surveymill.flows.launch import production, run_wave
    from surveymill.store.faults import storage_faults

    home = arguments.folder / "home"
    with storage_faults():
        examples = _write_examples(arguments.folder)
    with production(say):
        for heading, spec, waves in examples:
            say(f"\n== {heading} ==\n")
            for wave in waves[:-1]:
                say(whereabouts(run_wave(spec, wave, home, say)) + "\n")
            show(run_wave(spec, waves[-1], home, say), limit=18)
    say("\nOpen a bulletin.html in a browser, or try:")
    for command in ("history", "verify"):
        say(f"  surveymill {command} --home {shlex.quote(str(home))}")
