"""The result table: one row for each published figure."""

import csv
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter
from typing import TYPE_CHECKING, NamedTuple, TextIO

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = (
    *("wave", "name", "domain", "term", "measure", "estimate", "se", "cv_pct", "ci_low", "ci_high"),
    *("df", "n", "method", "flag", "note", "deff", "gvf_cv_pct", "imputed_pct", "bias_bound", "p_value"),
    "unsampled_pct",
)
TEXT_COLUMNS = ("wave", "name", "domain", "term", "measure", "method", "flag", "note")
# The flags that estimation gives. publication/status.py has the others.
CAUTION, INCOMPLETE, PROVISIONAL = "caution", "incomplete", "provisional"
_CELLS = attrgetter(*COLUMNS)

Domain = tuple[tuple[str, str], ...]
REFERENCE_ENDING = " = 100"  # of the first note of an index's level, after the period that is 100
CROSS = "*"  # joins the names of crossed columns, and their codes


class TableKey(NamedTuple):
    """An estimate by some columns. With its margins, an estimate is several such tables."""

    name: str
    by: tuple[str, ...]

    @classmethod
    def of(cls, name: str, domain: Domain) -> "TableKey":
        return cls(name, tuple(column for column, _ in domain))


class MeasureKind(NamedTuple):
    """A measure is named by its kind and its span in waves, as in pct_12."""

    name: str
    title: str
    is_change: bool = False
    in_percent: bool = False
    is_yearly: bool = False  # whether it sums up the changes of a year, and so has no sign or error


LEVEL, AVERAGE = MeasureKind("level", "Level"), MeasureKind("avg", "Average")
DIFF, PCT = MeasureKind("diff", "Change", True), MeasureKind("pct", "% change", True, True)
CONTRIBUTION = MeasureKind("contribution", "Contribution", True, True)
DIFFERENCE = MeasureKind("difference", "Difference", True)  # from another domain, in the same wave
PERIOD_AVERAGES = {
    "quarter": MeasureKind("avg_quarter", "Average of the quarter"),
    "year": MeasureKind("avg_year", "Average of the year"),
}
MEDIAN_CHANGE = MeasureKind("median_change", "Median absolute change", True, True, is_yearly=True)
MEDIAN_SE = MeasureKind("median_se", "Median standard error", True, True, is_yearly=True)
_KINDS = {
    kind.name: kind
    for kind in (
        LEVEL,
        AVERAGE,
        DIFF,
        PCT,
        CONTRIBUTION,
        DIFFERENCE,
        *PERIOD_AVERAGES.values(),
        MEDIAN_CHANGE,
        MEDIAN_SE,
    )
}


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
    df: float | None = None  # an int, unless it has a fraction
    n: int | None = None
    method: str = ""
    flag: str = ""
    note: str = ""
    deff: float | None = None
    gvf_cv_pct: float | None = None
    imputed_pct: float | None = None
    bias_bound: float | None = None
    p_value: float | None = None
    unsampled_pct: float | None = None
    reference: Domain = ()  # the domain that a difference is measured from
    other_waves: tuple[str, ...] = ()  # the earlier waves that a change or an average draws on

    @property
    def domain(self) -> str:
        return ";".join(map("=".join, self.codes))

    @property
    def table(self) -> TableKey:
        return TableKey.of(self.name, self.codes)

    @property
    def kind(self) -> MeasureKind:
        return _KINDS.get(self.measure) or _KINDS[self.measure.rpartition("_")[0]]

    @property
    def span(self) -> int:
        return 0 if self.measure in _KINDS else int(self.measure.rpartition("_")[2])

    @property
    def reference_period(self) -> str | None:
        """Of an index's level or average."""
        period, ending, _ = self.note.partition(REFERENCE_ENDING)
        return period if ending and ";" not in period else None

    @property
    def title(self) -> str:
        """The figure, as a message names it."""
        measure = "" if self.measure == "level" else self.measure
        return " ".join(filter(None, (self.name, self.domain, self.term, measure, "in", self.wave)))

    @property
    def key(self) -> tuple[str, str, Domain, str, str]:
        return self.wave, self.name, self.codes, self.term, self.measure

    def cells(self) -> list[str | float | None]:
        return list(_CELLS(self))

    def printed(self, value: float | None) -> str:
        """One of its figures, to three digits of its standard error, or else six of its estimate."""
        if value is None:
            return ""
        size = abs(self.estimate or 0)
        scale = self.se if self.se and self.se > 1e-9 * size else size / 1000
        decimals = min(max(2 - math.floor(math.log10(scale)), 0), 12) if scale else 0
        # A rounded release must not seem to have more digits than it does.
        figures = [one for one in (self.estimate, self.se, self.ci_low, self.ci_high) if one is not None]
        decimals = next((d for d in range(decimals) if all(round(f, d) == f for f in figures)), decimals)
        return f"{value:z,.{decimals}f}"

    def add_note(self, *notes: str) -> None:
        self.note = "; ".join(note for note in (self.note, *notes) if note)


def whole_if_possible(value: float | None) -> float | None:
    return int(value) if value is not None and value == int(value) else value


def count_columns(rows: Sequence[Row]) -> tuple[str, ...]:
    """The columns that hold whole numbers. Satterthwaite's degrees of freedom are not."""
    return ("n",) if any(isinstance(row.df, float) for row in rows) else ("df", "n")


def write_records(columns: Sequence[str], lines: Iterable[Sequence[object]], form: str, file: TextIO) -> None:
    """As "csv" or "json", at full precision."""
    if form == "csv":
        csv.writer(file, lineterminator="\n").writerows(chain([columns], lines))
    else:
        records = (json.dumps(dict(zip(columns, line, strict=True)), ensure_ascii=False) for line in lines)
        file.write("[\n" + ",\n".join(records) + "\n]\n")


def to_frame(rows: Sequence[Row]) -> "pd.DataFrame":
    import pandas as pd

    types = dict.fromkeys(COLUMNS, "float64") | dict.fromkeys(TEXT_COLUMNS, "str")
    types |= dict.fromkeys(count_columns(rows), "Int64")
    return pd.DataFrame([row.cells() for row in rows], columns=list(COLUMNS), dtype=object).astype(types)
