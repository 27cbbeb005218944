"""What is known of the population, stratum by stratum, and the file of moments that can give it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats
from surveymill.core.column_rules import ColumnRules
from surveymill.core.columns import Column, Table
from surveymill.core.database import Database, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.rules import Between, enforce
from surveymill.inputs.codes import near_misses

# The columns that a file of moments may have, with their ranges.
MOMENTS = {
    "size": (Between(1), "1 or more"),
    "mean": (Between(-np.inf), "a number"),
    "variance": (Between(0), "zero or more"),
    "variance_of_total": (Between(0), "zero or more"),
    "sum_p2": (Between(0, 1), "from 0 to 1"),
    "sum_p3": (Between(0, 1), "from 0 to 1"),
}


@dataclass(frozen=True)
class Known:
    source: str
    labels: list[str]
    columns: dict[str, Floats]

    @classmethod
    def from_arrays(cls, source: str, arrays: dict[str, NDArray[Any]]) -> "Known":
        numbers = {name: np.asarray(values, float) for name, values in arrays.items() if name != "label"}
        return cls(source, list(arrays["label"]), numbers)

    def __getitem__(self, name: str) -> Floats:
        if name not in self.columns:
            raise InputError(
                f'{self.source} has no column "{name}", which the variance method needs. Add it.'
            )
        return self.columns[name]

    def __or__(self, other: "Known") -> "Known":
        return Known(self.source, self.labels, self.columns | other.of(self.labels, self.source).columns)

    def of(self, labels: list[str], sample: str) -> "Known":
        """The same in the order of a sample's strata, which must be those of the population."""
        place = {label: number for number, label in enumerate(self.labels)}
        unknown, unsampled = sorted(set(labels) - set(place)), sorted(set(place) - set(labels))
        if unknown:
            raise InputError(
                f"{self.source} lacks strata that {sample} has: {first_few(map(quoted, unknown))}."
                f"{near_misses(unknown, unsampled)}\nGive both files the same strata."
            )
        if unsampled:
            raise InputError(
                f"{sample} has no unit in these strata of {self.source}: {first_few(map(quoted, unsampled))}."
                "\nMerge each with a sampled stratum in both files, or remove it if it is out of scope."
            )
        order = [place[label] for label in labels]
        return Known(self.source, labels, {name: values[order] for name, values in self.columns.items()})

    def refuse_any(self, faulty: NDArray[np.bool_], problem: str, remedy: str, *shown: Floats) -> None:
        """`shown` are two figures of each stratum that should agree."""
        if faulty.any():
            named = (
                (f"stratum {quoted(self.labels[at])}" if self.labels[at] else "the whole population")
                + (f" ({' against '.join(f'{values[at]:,.10g}' for values in shown)})" if shown else "")
                for at in np.flatnonzero(faulty)
            )
            raise InputError(f"{self.source} {problem}: {first_few(named)}.\n{remedy}")


def stratum_label(strata: list[Column]) -> str:
    """SQL for a stratum's label, as the design words it."""
    return f"concat_ws(' / ', {', '.join(column.code() for column in strata) or 'null'})"


def read_moments(db: Database, table: Table, strata: list[str]) -> Known:
    keys = [table.column(name, "design.strata") for name in strata]
    given = {name: column for name in MOMENTS if (column := table.find(name)) and column not in keys}
    rows = ColumnRules(table)
    rules = [rows.complete(column, "stratum") for column in keys]
    rules += [rule for name, column in given.items() for rule in rows.amount(column, name, *MOMENTS[name])]
    enforce(db, rules)
    columns = [f"{stratum_label(keys)} as label", *(f"{c.number()} as {name}" for name, c in given.items())]
    known = Known.from_arrays(table.label, db.arrays(select(table.relation, *columns)))
    if repeated := [quoted(label) for label, times in Counter(known.labels).items() if times > 1]:
        which = f"the stratum {first_few(repeated)}" if strata else "a design that has no strata"
        raise InputError(f"{table.label} has several rows for {which}. Keep one.")
    return known
