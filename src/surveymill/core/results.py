"""The result table: one row for each published figure."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    *("wave", "name", "domain", "term", "measure", "estimate", "se", "cv_pct", "ci_low", "ci_high"),
    *("df", "n", "method", "flag", "note", "deff", "gvf_cv_pct", "imputed_pct", "bias_bound"),
)
TEXT_COLUMNS = ("wave", "name", "domain", "term", "measure", "method", "flag", "note")
COUNT_COLUMNS = ("df", "n")

_CELLS = attrgetter(*COLUMNS)

Domain = tuple[tuple[str, str], ...]


@dataclass(slots=True)
class Row:
    """A figure with its precision. None is an empty cell."""

    wave: str
    name: str
    codes: Domain  # (column, code) pairs; kept apart because a code may itself hold ";" or "="
    term: str
    measure: str
    estimate: float | None
    se: float | None = None
    cv_pct: float | None = None
    ci_low: float | None = None
    ci_high: float | None = None
    df: int | None = None
    n: int | None = None
    method: str = ""
    flag: str = ""
    note: str = ""
    deff: float | None = None
    gvf_cv_pct: float | None = None
    imputed_pct: float | None = None
    bias_bound: float | None = None
    other_waves: tuple[str, ...] = ()  # the earlier waves that a change or an average draws on

    @property
    def domain(self) -> str:
        return ";".join(map("=".join, self.codes))

    @property
    def key(self) -> tuple[str, str, Domain, str, str]:
        return self.wave, self.name, self.codes, self.term, self.measure

    def cells(self) -> list[str | float | None]:
        return list(_CELLS(self))

    def add_note(self, *notes: str) -> None:
        self.note = "; ".join(note for note in (self.note, *notes) if note)


def finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def write_csv(rows: Iterable[Row], file: TextIO) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(COLUMNS)
    writer.writerows(row.cells() for row in rows)


def write_json(rows: Iterable[Row], file: TextIO) -> None:
    records = (dict(zip(COLUMNS, row.cells(), strict=True)) for row in rows)
    lines = (json.dumps(record, ensure_ascii=False, allow_nan=False) for record in records)
    file.write("[\n" + ",\n".join(lines) + "\n]\n")


def to_frame(rows: Sequence[Row]) -> "pd.DataFrame":
    import pandas as pd

    types = dict.fromkeys(COLUMNS, "float64") | dict.fromkeys(TEXT_COLUMNS, "str")
    types |= dict.fromkeys(COUNT_COLUMNS, "Int64")
    return pd.DataFrame([row.cells() for row in rows], columns=list(COLUMNS), dtype=object).astype(types)
