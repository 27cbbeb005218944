"""Weight a wave: design weights, nonresponse adjustment, calibration and trimming."""

from dataclasses import dataclass

import numpy as np

from surveymill.arrays import Floats, Sparse, sparse
from surveymill.checks.rules import Between, Rule, enforce
from surveymill.database import Database, literal, query
from surveymill.errors import InputError, quoted
from surveymill.spec.design import Calibration
from surveymill.weighting.calibration import Calibrator, emptied_by_zero_controls
from surveymill.weighting.cells import Cells
from surveymill.weighting.controls import Controls
from surveymill.weighting.nonresponse import RESPONDENT, ResponseClasses
from surveymill.weighting.steps import Weighting


@dataclass(frozen=True)
class Weights:
    rows: str  # a view of the wave with `_unit`, `_cell`, `_d`, each step's factor, and `_w`
    cells: str  # a table of the cells with their factors
    misses: str | None  # a table of the controls with what the weights achieve
    weighting: Weighting | None  # None if the design weights are final


def _full_sample(_: int) -> str:
    return "the full sample"


def weight(cells: Cells) -> Weights:
    db, source = cells.db, cells.rows.table.label
    class_keys = ", ".join(cells.keys_of(cells.classes))
    columns = {
        "response_class": f"dense_rank() over (order by {class_keys}) - 1" if class_keys else "0",
        "q": "case when _c > 0 then 1 / _c else 0 end" if cells.variance else "1::double",
        "row_weight": "_row_weight" if cells.trims else "0",
    }
    listed = ", ".join(f"{value} as {name}" for name, value in columns.items())
    found = db.arrays(query("weights/cell_arrays", cells=cells.relation, columns=listed))
    base = found["_base"]
    if not base[found["_outcome"] == RESPONDENT].any():
        raise InputError(f"{source} has no respondent with a weight above zero. Check its weights and codes.")

    response, nonresponse = None, np.ones(len(base))
    if cells.status:
        response = ResponseClasses(source, _class_labels(cells), found["response_class"], found["_outcome"])
        nonresponse = response.factors(base[:, None], _full_sample)[:, 0]

    row_weight = found["row_weight"] if cells.trims else None
    calibrated = None
    if cells.controls and cells.spec.calibration:
        calibrated = _Calibration(
            cells, cells.controls, cells.spec.calibration, base * nonresponse, found["q"]
        )
        calibrated.solve(None if row_weight is None else row_weight * nonresponse)
    g, trimming = (calibrated.g, calibrated.trimming) if calibrated else (np.ones(len(base)),) * 2

    steps = {"nonresponse": nonresponse, "calibration": g, "trimming": trimming}
    factors = db.upload("factors", {"_cell": np.arange(len(base)), **steps})
    select = query("weights/cell_factors", cells=cells.relation, factors=factors, keys=cells.key_names)
    table = db.table("cells", select)
    select = query("weights/final_weights", wave=cells.with_design_weights, cells=table, matching=cells.join)
    rows = db.view("weighted", select)
    if not response and not calibrated:
        return Weights(rows, table, None, None)

    pairs = db.arrays(query("aggregates/unit_cell_weights", weighted=rows))
    unit_weights = sparse(pairs["d"], pairs["_unit"], pairs["_cell"], (cells.units.design.units, len(base)))
    calibrator, solution = (calibrated.calibrator, calibrated.solution) if calibrated else (None, None)
    weighting = Weighting(
        unit_weights, nonresponse * g * trimming, response, calibrator, solution, row_weight
    )
    return Weights(rows, table, calibrated.misses(table) if calibrated else None, weighting)


def _class_labels(cells: Cells) -> list[str]:
    if not cells.classes:
        return ["the whole sample"]
    parts = ", ".join(f"{literal(column.name + '=')} || {column.code()}" for column in cells.classes)
    keys = ", ".join(cells.keys_of(cells.classes))
    select = query(
        "weights/response_classes", cells=cells.relation, label=f"concat_ws(';', {parts})", keys=keys
    )
    return [label for (label,) in cells.db.rows(select)]


class _Calibration:
    """The full sample's calibration. Cross-products and linear factors are queries; NumPy solves."""

    def __init__(self, cells: Cells, controls: Controls, spec: Calibration, start: Floats, q: Floats) -> None:
        self.db: Database = cells.db
        self.start, self.shape = start, (len(start), len(controls.controls))
        self.controls = controls.upload(self.db)
        self.own_entries = self.entries = cells.entries(controls, self.controls)
        own_x = x = self._matrix(self.entries)
        uncontrolled = self.db.rows(query("checks/uncontrolled_categories", entries=self.entries))
        controls.check_coverage(abs(x).sum(axis=0) > 0, uncontrolled, cells.rows.table.label)
        if cells.household:
            enforce(self.db, [_household_rule(cells, cells.household.name)])
            fragments = {"cells": cells.relation, "entries": self.entries, "household": cells.household_keys}
            self.entries = self.db.table("entries", query("weights/household_means", **fragments))
            x = self._matrix(self.entries)

        start = np.where(emptied_by_zero_controls(spec, x, controls.totals), 0, start)
        self.starts = self.db.upload("starts", {"_cell": np.arange(len(q)), "dq": start * q, "q": q})
        source = cells.rows.table.label
        self.calibrator = Calibrator(
            spec, source, controls.labels, controls.totals, own_x, x, q, start, self._gram()
        )
        self.solution: Floats | None = None
        self.g = self.trimming = np.ones(len(start))

    def solve(self, row_weights: Floats | None) -> None:
        calibrator, start = self.calibrator, self.start[:, None]
        if calibrator.is_linear:
            solved = {"control": np.arange(self.shape[1]), "multiplier": calibrator.linear_multipliers()}
            multipliers = self.db.upload("multipliers", solved)
            select = query(
                "weights/linear_factors", entries=self.entries, starts=self.starts, multipliers=multipliers
            )
            self.g = self.db.arrays(select)["g"] * (calibrator.start != 0)
            calibrator.require_met(start, self.g[:, None], _full_sample)
            return
        solution, g = calibrator.factors(start, _full_sample)
        self.g = g[:, 0]
        if row_weights is not None:
            solution, trimmed = calibrator.factors(start, _full_sample, row_weights[:, None], solution[:, 0])
            self.g = np.where(self.g == 0, trimmed[:, 0], self.g)
            self.trimming = np.divide(trimmed[:, 0], self.g, out=np.ones(len(g)), where=self.g != 0)
        self.solution = solution[:, 0]

    def misses(self, cells: str) -> str:
        select = query("checks/control_misses", entries=self.own_entries, cells=cells, controls=self.controls)
        return self.db.table("misses", select)

    def _matrix(self, entries: str) -> Sparse:
        found = self.db.arrays(
            f"select _cell, control, x from {entries} where control is not null and x != 0"
        )
        return sparse(found["x"], found["_cell"], found["control"], self.shape)

    def _gram(self) -> Floats:
        found = self.db.arrays(query("weights/cross_products", entries=self.entries, starts=self.starts))
        gram = np.zeros((self.shape[1],) * 2)
        gram[found["first_control"], found["second_control"]] = found["product"]
        gram[found["second_control"], found["first_control"]] = found["product"]
        return gram


def _household_rule(cells: Cells, name: str) -> Rule:
    shared = [*cells.keys_of(cells.classes), *["_c"] * bool(cells.variance), *["_row_weight"] * cells.trims]
    select = query(
        "checks/household_cells",
        cells=cells.relation,
        household=cells.household_keys,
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
