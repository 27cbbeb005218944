"""What is known of the population, stratum by stratum: from a file of moments, or from a frame."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats
from surveymill.core.columns import ROW, Column, Table
from surveymill.core.database import Database, literal, query, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.rules import Between, ColumnRules, Rule, enforce
from surveymill.inputs.codes import near_misses
from surveymill.sampling.design import CERTAIN
from surveymill.spec import DesignSpec
from surveymill.survey.auxiliary import asok_sukhatme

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


class Frame:
    """Its columns have the names that the design gives those of the sample."""

    def __init__(self, db: Database, table: Table, design: DesignSpec, variable: str | None) -> None:
        self.db, self.table, self.design, self.rows = db, table, design, ColumnRules(table)
        strata = [table.column(name, "design.strata") for name in design.strata]
        rules = [self.rows.complete(column, "stratum") for column in strata]
        self.stratum, self.x = stratum_label(strata), "0::double"
        if variable:
            x = table.column(variable, "auxiliary.variable")
            rules += self.rows.number(x, "auxiliary variable")
            self.x = x.number()
        enforce(db, rules)

    @cached_property
    def moments(self) -> Known:
        return self._known(
            query("survey/auxiliary/frame_moments", frame=self.table.relation, stratum=self.stratum, x=self.x)
        )

    def under_sampford(self) -> Known:
        """Adds what Asok and Sukhatme's joint probabilities need, and the variance that they give."""
        powers = ", ".join(
            f"coalesce(sum(pow(p, {a}) * pow(z, {k})), 0) as p{a}_z{k}" for a in (1, 2, 3) for k in (0, 1, 2)
        )
        select = query(
            "survey/auxiliary/frame_powers", psus=self._psus(None), certain=literal(CERTAIN), powers=powers
        )
        sums = self._known(select)
        derived = {
            "draws": sums["draws"],
            "sum_p2": sums["p2_z0"],
            "sum_p3": sums["p3_z0"],
            "variance_of_total": asok_sukhatme.variance_of_total(sums.columns),
        }
        return self.moments | Known(sums.source, sums.labels, derived)

    def with_pairs(self, pairs: Table, key: str | None) -> Known:
        """Adds the variance that a file of the whole population's joint probabilities gives."""
        first, second, probability = (
            pairs.column(name, "design.joint_probabilities") for name in ("first", "second", "probability")
        )
        stratum = pairs.find("stratum") if self.design.strata else None
        within = f"{stratum.code()} || chr(31) || " if stratum else ""
        select = query(
            "survey/auxiliary/frame_pairs",
            psus=self._psus(key),
            label="label || chr(31) || psu" if stratum else "psu",
            certain=literal(CERTAIN),
            pairs=pairs.relation,
            first=within + first.code(),
            second=within + second.code(),
            probability=probability.number(),
        )
        found = self._known(select)
        found.refuse_any(
            found["lacking_pairs"] != 0,
            f"has pairs of units that {pairs.label} lacks, so the auxiliary total has no known variance",
            "List every pair of the population, or give variance_of_total in auxiliary.moments.",
        )
        return self.moments | found

    def _known(self, select: str) -> Known:
        return Known.from_arrays(self.table.label, self.db.arrays(select))

    def _psus(self, key: str | None) -> str:
        """`key` labels the units of a design that has no clusters."""
        name = self.design.clusters[0] if self.design.clusters else key
        psu = (
            self.table.column(name, "design.clusters" if self.design.clusters else "input.id")
            if name
            else None
        )
        probability = self.table.column(self.design.probability[0], "design.probability")
        allowed = Between(0, 1 + 1e-12, above=True)
        rules = self.rows.amount(probability, "probability", allowed, "above 0 and at most 1")
        enforce(self.db, rules + ([self.rows.complete(psu, "PSU")] if psu else []))
        select = query(
            "survey/auxiliary/frame_psus",
            frame=self.table.relation,
            stratum=self.stratum,
            psu=psu.code() if psu else f"{ROW}::varchar",
            probability=probability.number(),
            x=self.x,
        )
        psus = self.db.table("frame_psus", select)
        constant = Rule(
            "one probability for a PSU",
            psus,
            "highest_probability / probability - 1",
            Between(high=1e-9),
            """'PSU "' || psu || '"'""",
            f"In {self.table.label}, the rows of a PSU differ in its probability",
            "Give each row the inclusion probability of its PSU.",
        )
        enforce(self.db, [constant])
        return psus
