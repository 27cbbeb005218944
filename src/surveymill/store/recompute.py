"""Compute a vintage again from its stored spec and snapshots, through the library alone."""

import csv
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from surveymill import pipeline
from surveymill.core.database import Database
from surveymill.core.errors import counted, first_few
from surveymill.core.results import Row
from surveymill.core.rules import Rule, evaluate, sql_gate
from surveymill.core.stages import Scope
from surveymill.publication.protect import ReleaseTables, protect
from surveymill.spec import load_spec
from surveymill.store.figures import read_rows
from surveymill.store.finality import past_of
from surveymill.store.snapshots import SnapshotInputs
from surveymill.store.vintages import RESULTS, SPEC, Vintage

# DuckDB's parallel sums differ in their last bits from run to run, and iterated weights magnify that.
TOLERANCE = 1e-8
_FIGURES = ("estimate", "se", "ci_low", "ci_high")
_EXACT = ("n", "flag")


def recompute(
    vintage: Vintage, snapshots: Sequence[Path], before: Sequence[Vintage], refused: list[str] | None = None
) -> ReleaseTables:
    """`before` holds the releases that it follows. With `refused`, broken rules are listed there and passed.

    The stored rows are the ones protected, so that a last bit cannot tip a rounding the other way.
    """
    manifest, spec = vintage.manifest, load_spec(vintage.internal / SPEC)
    inputs, stored = SnapshotInputs(manifest.inputs, snapshots), read_rows(vintage.internal / RESULTS)
    with closing(Database()) as db:

        def list_broken(rules: Sequence[Rule]) -> None:
            assert refused is not None
            refused.extend(found.rule.name for found in evaluate(db, rules) if found.rule.blocking)

        gate = sql_gate(db) if refused is None else list_broken
        weighted, computed = pipeline.compute(
            db, spec, inputs, manifest.wave, gate, Scope(first=manifest.first_wave)
        )
        past = past_of(spec, manifest.wave, before, manifest.reopened, manifest.first_wave)
        return protect(
            spec, computed, weighted, past, lambda rows: rows if differences(stored, rows) else stored
        )


def _size(row: Row) -> float:
    """The size of the numbers that a figure was computed from. A percentage change comes from 100s."""
    return max(abs(row.estimate or 0), row.se or 0, 100 * row.kind.in_percent)


class Difference(NamedTuple):
    """A figure that two tables give differently, or that only one has."""

    stored: Row | None
    again: Row | None
    columns: tuple[str, ...] = ()

    @property
    def row(self) -> Row:
        row = self.stored or self.again
        assert row
        return row

    def __str__(self) -> str:
        """It gives no value, for some are confidential."""
        what = ", ".join(self.columns) or ("not recomputed" if self.stored else "not stored")
        return f"{_named(self.row)} ({what})"


def _differs(stored: Row, again: Row, column: str, size: float) -> bool:
    old, new = getattr(stored, column), getattr(again, column)
    if old == new or column in _EXACT or old is None or new is None:
        return bool(old != new)
    return bool(abs(old - new) > TOLERANCE * {"df": old, "p_value": 1000}.get(column, size))


def _named(row: Row) -> str:
    return " ".join(part for part in (row.wave, row.name, row.domain, row.term, row.measure) if part)


def differences(stored: Sequence[Row], again: Sequence[Row]) -> list[Difference]:
    levels = {(row.name, row.codes, row.term): _size(row) for row in stored if row.measure == "level"}
    unmatched = {row.key: row for row in again}
    found = []
    for row in stored:
        size = max(_size(row), levels.get((row.name, row.codes, row.term), 0))
        if (other := unmatched.pop(row.key, None)) is None:
            found.append(Difference(row, None))
        elif columns := tuple(
            name
            for name in (*_FIGURES, "df", *_EXACT, *["p_value"] * (row.p_value is not None))
            if _differs(row, other, name, size)
        ):
            found.append(Difference(row, other, columns))
    return found + [Difference(None, row) for row in unmatched.values()]


def summary(found: Sequence[object]) -> str:
    return f"{counted(len(found), 'figure')}: {first_few(found)}"


def csv_differences(path: Path, rows: Sequence[Row]) -> str | None:
    """Words for how a published estimates.csv departs from the stored public table."""
    with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        lines = list(csv.DictReader(file))
    if len(lines) != len(rows):
        return f"it has {counted(len(lines), 'figure')} and should have {len(rows):,}"
    found = [
        _named(row)
        for line, row in zip(lines, rows, strict=True)
        if any(not _prints(line.get(column), getattr(row, column)) for column in _FIGURES)
    ]
    return summary(found) if found else None


def _prints(cell: str | None, value: float | None) -> bool:
    try:
        return (float(cell) if cell else None) == value
    except ValueError:
        return False
