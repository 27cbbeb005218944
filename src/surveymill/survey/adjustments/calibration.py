"""Calibration: bring the weights to known totals. Cross-products and linear factors are queries."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from surveymill.core.arrays import Floats, Sparse, scale_rows, sparse
from surveymill.core.columns import Column
from surveymill.core.database import Database, Relation, query
from surveymill.core.errors import InputError, listed, quoted
from surveymill.core.results import CROSS
from surveymill.core.rules import Between, Rule, enforce
from surveymill.inputs.sources import Inputs, Source
from surveymill.sampling.units import Units
from surveymill.spec import Calibration, Spec
from surveymill.survey.adjustments.base import (
    Adjustment,
    Assessment,
    Describe,
    Explained,
    FittedAdjustment,
    full_sample,
)
from surveymill.survey.adjustments.calibrator import CONTROL_TOLERANCE, Calibrator, emptied_by_zero_controls
from surveymill.survey.adjustments.cells import WeightingCells
from surveymill.survey.adjustments.controls import Controls, group_of, read_controls
from surveymill.survey.adjustments.equations import DISTANCES

_FAR_OFF = 5  # Halfway to a slip of the decimal point.


class CalibrationAdjustment(Adjustment):
    reports = ("min_g", "max_g", "negative_weights")

    def __init__(self, spec: Calibration, units: Units, controls: Controls) -> None:
        self.spec, self.controls, self.db, table = spec, controls, units.db, units.rows.table
        self.groups = [table.column(name, "calibration.within") for name in spec.within]
        self.variance, self.household = (
            table.column(name, f"calibration.{key}") if (name := getattr(spec, key)) else None
            for key in ("residual_variance", "same_factor_within")
        )
        margins = controls.margins
        self.categories = [column for margin in margins if margin.categorical for column in margin.columns]
        self.amounts = [column for margin in margins if not margin.categorical for column in margin.columns]
        self._household_path = _household_path(units, self.household) if self.household else []
        self.coded = self.groups + self.categories + self._household_path
        keys = {f"_amount{place}": column.number() for place, column in enumerate(self.amounts)}
        keys |= {"_c": self.variance.number()} if self.variance else {}
        self.keys = keys | ({"_row_weight": "_d"} if spec.trim else {})

    @classmethod
    def of(cls, spec: Spec, units: Units, inputs: Inputs, wave: str) -> Self | None:
        if not spec.calibration:
            return None
        table = inputs.table(units.db, *cls.sources(spec, wave))
        controls = read_controls(units.db, table, units.rows.table, spec.calibration)
        return cls(spec.calibration, units, controls)

    @classmethod
    def sources(cls, spec: Spec, wave: str) -> list[Source]:
        return [Source("controls", spec.calibration.controls or "", wave)] if spec.calibration else []

    @classmethod
    def describe(cls, spec: Spec) -> str:
        if not (calibration := spec.calibration):
            return ""
        clauses = [f"Weights are brought to known population totals by {DISTANCES[calibration.method].title}"]
        if calibration.within:
            clauses.append(f"separately by {listed(calibration.within)}")
        if calibration.bounds:
            clauses.append("with adjustment factors between {:g} and {:g}".format(*calibration.bounds))
        if calibration.same_factor_within:
            clauses.append(f"with one factor for each {calibration.same_factor_within}")
        return ", ".join(clauses) + "." + (" Extreme weights are trimmed." if calibration.trim else "")

    def rules(self, cells: WeightingCells) -> list[Rule]:
        rows, counts = cells.rows, f"{cells.is_calibrated} and {cells.weighs}"
        rules = [
            rows.complete(column, "calibration category", counts) for column in self.groups + self.categories
        ]
        for column in self.amounts:
            rules += rows.number(column, "calibration variable", counts)
        if self.variance:
            rules += rows.amount(
                self.variance, "residual variance", Between(0, above=True), "positive", counts
            )
        if self.household:
            rules.append(rows.complete(self.household, "household", counts))
        return rules

    def fit(self, cells: WeightingCells, base: Floats, earlier: Floats) -> "FittedCalibration":
        db, controls, source = self.db, self.controls, cells.rows.table.label
        select = query(
            "survey/adjustments/calibration_cells",
            cells=cells.relation,
            residual_variance="_c" if self.variance else "1::double",
            row_weight="_row_weight" if self.spec.trim else "0",
        )
        found, uploaded = db.arrays(select), controls.upload(db)
        own_entries = entries = self._entries(cells, uploaded)
        own_x = x = self._matrix(entries, len(base))
        uncontrolled = db.rows(query("survey/adjustments/uncontrolled_categories", entries=entries))
        controls.check_coverage(abs(x).sum(axis=0) > 0, uncontrolled, source)
        if self.household:
            entries = self._household_means(cells, entries, self.household)
            x = self._matrix(entries, len(base))

        weights, q = base * earlier, found["q"]
        start = np.where(emptied_by_zero_controls(self.spec, x, controls.totals), 0, weights)
        starts = db.upload("starts", {"_cell": np.arange(len(q)), "dq": start * q, "q": q})
        gram = self._cross_products(entries, starts)
        calibrator = Calibrator(self.spec, source, controls.labels, controls.totals, own_x, x, q, start, gram)
        if calibrator.is_linear:
            g = self._linear_factors(calibrator, entries, starts)
            calibrator.require_met(weights[:, None], g[:, None], full_sample)
            return FittedCalibration(calibrator, {"calibration": g}, own_entries, uploaded)
        row_weight = found["row_weight"] if self.spec.trim else None
        solution, factors = _iterated(
            calibrator, weights, None if row_weight is None else row_weight * earlier
        )
        return FittedCalibration(calibrator, factors, own_entries, uploaded, solution, row_weight)

    def _entries(self, cells: WeightingCells, uploaded: Relation) -> Relation:
        """A table of the calibration matrix in long form."""
        levels, amounts = [], []
        for margin in self.controls.margins:
            codes = ", ".join(column.code() for column in margin.columns)
            levels.append(f"concat_ws('{CROSS}', {codes})" if margin.categorical else "''")
            is_amount = margin.columns and not margin.categorical
            amounts.append(f"_amount{self.amounts.index(margin.columns[0])}" if is_amount else "1::double")
        select = query(
            "survey/adjustments/cell_controls",
            cells=cells.relation,
            controls=uploaded,
            calibration_group=group_of(self.groups),
            margins=f"range({len(levels)})",
            levels=f"[{', '.join(levels)}]",
            amounts=f"[{', '.join(amounts)}]",
        )
        return self.db.table("entries", select)

    def _household_means(self, cells: WeightingCells, entries: Relation, household: Column) -> Relation:
        keys = cells.keys_of(self._household_path)
        enforce(self.db, [household_rule(cells, household.name, keys)])
        fragments = {"cells": cells.relation, "entries": entries, "household": ", ".join(keys)}
        return self.db.table("entries", query("survey/adjustments/household_means", **fragments))

    def _matrix(self, entries: Relation, cells: int) -> Sparse:
        found = self.db.arrays(query("survey/adjustments/matrix_entries", entries=entries))
        return sparse(found["x"], found["_cell"], found["control"], (cells, len(self.controls.totals)))

    def _cross_products(self, entries: Relation, starts: Relation) -> Floats:
        found = self.db.arrays(query("survey/adjustments/cross_products", entries=entries, starts=starts))
        gram = np.zeros((len(self.controls.totals),) * 2)
        gram[found["first_control"], found["second_control"]] = found["product"]
        gram[found["second_control"], found["first_control"]] = found["product"]
        return gram

    def _linear_factors(self, calibrator: Calibrator, entries: Relation, starts: Relation) -> Floats:
        solved = calibrator.linear_multipliers()
        multipliers = self.db.upload("multipliers", {"control": np.arange(len(solved)), "multiplier": solved})
        select = query(
            "survey/adjustments/linear_factors", entries=entries, starts=starts, multipliers=multipliers
        )
        return np.asarray(self.db.arrays(select)["g"] * (calibrator.start != 0))


def _household_path(units: Units, household: Column) -> list[Column]:
    """A household's label counts within its stratum and the clusters above it."""
    if not (clusters := units.clusters):
        raise InputError(
            f"calibration.same_factor_within treats {quoted(household.name)} as a cluster, but the "
            "design has none. Add it to design.clusters, or the variances would be too small."
        )
    above = clusters[: clusters.index(household)] if household in clusters else clusters[:1]
    return [*units.strata, *above, household]


def _iterated(
    calibrator: Calibrator, weights: Floats, row_weights: Floats | None
) -> tuple[Floats, dict[str, Floats]]:
    """λ and the factors. Trimming is a second solve, so that its own part of the factor can be shown."""
    solution, g = calibrator.factors(weights[:, None], full_sample)
    if row_weights is None:
        return solution[:, 0], {"calibration": g[:, 0]}
    solution, trimmed = calibrator.factors(
        weights[:, None], full_sample, row_weights[:, None], solution[:, 0]
    )
    g = np.where(g == 0, trimmed, g)
    trimming = np.divide(trimmed, g, out=np.ones_like(g), where=g != 0)
    return solution[:, 0], {"calibration": g[:, 0], "trimming": trimming[:, 0]}


@dataclass(frozen=True)
class FittedCalibration(FittedAdjustment):
    calibrator: Calibrator
    full_sample_factors: Mapping[str, Floats]
    entries: Relation
    controls: Relation
    solution: Floats | None = None  # the full sample's λ, from which replicates start
    row_weight: Floats | None = None  # the design weight of each row of a cell, if weights are trimmed

    @property
    def factors(self) -> Mapping[str, Floats]:
        return self.full_sample_factors

    def repeat(self, weights: Floats, earlier: Floats, describe: Describe) -> Floats:
        row_weights = None if self.row_weight is None else self.row_weight[:, None] * earlier
        return self.calibrator.factors(weights * earlier, describe, row_weights, self.solution)[1]

    def basis(self, base: Floats, final: Floats) -> Sparse:
        return scale_rows(self.calibrator.equations.x, final)

    def coefficients(
        self, base: Floats, final: Floats, by_cell: Sparse, later: Sequence[Explained]
    ) -> Floats:
        """The regression of z on the controls: Deville and Särndal (1992), (3.4). It is the last step."""
        calibrator = self.calibrator
        dq = calibrator.q * calibrator.start / np.where(base == 0, 1, base)
        return calibrator.regress((scale_rows(calibrator.equations.x, dq).T.tocsr() @ by_cell).toarray())

    def assess(self, db: Database, cells: Relation) -> Assessment:
        select = query(
            "survey/adjustments/control_misses", entries=self.entries, cells=cells, controls=self.controls
        )
        misses = db.table("misses", select)
        records = db.records(f"from {misses}")
        return Assessment(
            weight_rules(self.calibrator.spec, self.calibrator.source, cells, misses),
            {"largest_control_miss": max(record["relative_miss"] for record in records)},
            {"controls": records},
        )


def weight_rules(spec: Calibration, source: str, cells: Relation, misses: Relation) -> list[Rule]:
    g = "case when _outcome = 0 and _rows > 0 then _calibration * _trimming end"
    alike = "if(_rows > 1, ' and ' || (_rows - 1) || ' like it', '')"
    offender = f"'row ' || _cell_row || {alike} || printf(' (g = %.3g)', {g})"
    low, high = spec.bounds if spec.bounds and "expected_g" not in spec.given() else spec.expected_g
    return [
        Rule(
            "controls met",
            misses,
            "relative_miss",
            Between(high=CONTROL_TOLERANCE),
            "label || ' comes to ' || achieved || ', not ' || total",
            f"The weights of {source} miss their controls",
            "Check calibration.controls, and merge small categories.",
        ),
        Rule(
            "controls are near the sample's totals",
            misses,
            "abs(log10(abs(nullif(total, 0) / nullif(uncalibrated, 0))))",
            Between(high=float(np.log10(_FAR_OFF))),
            "label || format(' is {:.6g}, and the sample gives {:.6g}', total, uncalibrated)",
            f"Some controls are more than {_FAR_OFF} times larger or smaller than {source} suggests",
            "Check that the controls and the data have the same unit, such as thousands.",
            blocking=False,
        ),
        Rule(
            "no negative weights",
            cells,
            g,
            Between(low=0),
            offender,
            f"Calibration gives rows of {source} negative weights",
            'Set calibration.bounds, such as [0.3, 3], or calibration.method = "raking".',
            blocking=spec.negative_weights == "block",
        ),
        Rule(
            "range of g",
            cells,
            f"round(nullif({g}, 0), 9)",
            Between(low, high),
            offender,
            f"Calibration changes weights of {source} by a factor outside {low:g} to {high:g}",
            "Check the controls, set calibration.bounds, or widen calibration.expected_g.",
            blocking=False,
        ),
    ]


def household_rule(cells: WeightingCells, name: str, household: list[str]) -> Rule:
    """`household` names the keys of the cells that tell a household."""
    classes = [key for step in cells.steps if step.keeps for key in cells.keys_of(step.coded)]
    shared = [*classes, *(key for key in ("_c", "_row_weight") if key in cells.keys)]
    select = query(
        "survey/adjustments/household_cells",
        cells=cells.relation,
        household=", ".join(household),
        treatment=f"row({', '.join(shared) or 0})",
    )
    return Rule(
        f"one factor: {name}",
        cells.db.view("households", select),
        "treatments",
        Between(high=1),
        "'that of row ' || first_row",
        f"In {cells.rows.table.label}, the rows of one {quoted(name)} cannot share a calibration factor",
        "They must share a nonresponse class, a residual variance and, if trimmed, a design weight.",
    )
