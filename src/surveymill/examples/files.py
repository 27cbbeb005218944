"""The files of the examples: those that come with the package, and those that are simulated."""

import csv
from collections.abc import Iterable, Sequence
from importlib import resources
from pathlib import Path

Line = Sequence[object]


def bundled(name: str) -> Path:
    return Path(str(resources.files("surveymill.examples") / name))


def write_csv(path: Path, header: str, lines: Iterable[Line]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *lines])
