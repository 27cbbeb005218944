"""Weight a wave by each adjustment in turn, and keep the steps for replicates and for linearisation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import hstack

from surveymill.core.arrays import Floats, Sparse, sparse
from surveymill.core.database import Relation, query
from surveymill.core.errors import InputError
from surveymill.core.rules import Rule
from surveymill.core.stages import Diagnostics
from surveymill.inputs.sources import Inputs
from surveymill.sampling.units import Units
from surveymill.spec import Spec
from surveymill.survey.adjustments.base import Adjustment, Assessment, Describe, Explained, FittedAdjustment
from surveymill.survey.adjustments.calibration import CalibrationAdjustment, FittedCalibration
from surveymill.survey.adjustments.calibrator import Calibrator
from surveymill.survey.adjustments.cells import WeightingCells
from surveymill.survey.adjustments.nonresponse import NonresponseAdjustment

ADJUSTMENTS: list[type[Adjustment]] = [NonresponseAdjustment, CalibrationAdjustment]  # in their order
_FACTORS = ("nonresponse", "calibration", "trimming")


@dataclass(frozen=True)
class Weighting:
    unit_weights: Sparse  # units × cells, of design weight
    factor: Floats  # final over design weight, for each cell
    steps: list[FittedAdjustment]

    @property
    def sole_calibration(self) -> Calibrator | None:
        """The calibration, if there is no other step. Some estimators have a theory for that case alone."""
        first, *others = self.steps
        return first.calibrator if isinstance(first, FittedCalibration) and not others else None

    def replicate_factors(self, multipliers: Floats, describe: Describe) -> Floats:
        """Repeat every step: from units × replicates of multipliers to cells × replicates of factors."""
        weights = self.unit_weights.T @ multipliers
        factors: Floats = np.ones_like(weights)
        for step in self.steps:
            factors *= step.repeat(weights, factors, describe)
        return factors

    @cached_property
    def basis(self) -> Sparse:
        """Units × terms: what each unit adds to the totals that the steps hold fixed, the last step first."""
        return hstack([self.unit_weights @ basis for _, basis in self._backwards], format="csr")

    def coefficients(self, by_cell: Sparse) -> Floats:
        """The coefficients on `basis`, from cells × estimates of Σ d z."""
        later: list[Explained] = []
        for step, basis in self._backwards:
            later.append(Explained(basis, step.coefficients(self._base, self.factor, by_cell, later)))
        return np.vstack([explained.coefficients for explained in later])

    @cached_property
    def _backwards(self) -> list[tuple[FittedAdjustment, Sparse]]:
        return [(step, step.basis(self._base, self.factor)) for step in reversed(self.steps)]

    @cached_property
    def _base(self) -> Floats:
        return np.asarray(self.unit_weights.sum(axis=0))


@dataclass(frozen=True)
class Weights:
    rows: Relation  # a view of the wave with `_unit`, `_cell`, `_d`, each step's factor, and `_w`
    cells: Relation  # a table of the cells with their factors
    weighting: Weighting | None  # None if the design weights are final
    assessments: list[Assessment]

    @property
    def rules(self) -> list[Rule]:
        return [rule for assessment in self.assessments for rule in assessment.rules]


def weighting_cells(spec: Spec, units: Units, inputs: Inputs, wave: str) -> WeightingCells:
    steps = (adjustment.of(spec, units, inputs, wave) for adjustment in ADJUSTMENTS)
    return WeightingCells(units, [step for step in steps if step])


def weight(cells: WeightingCells) -> Weights:
    db = cells.db
    found = db.arrays(query("survey/adjustments/cell_weights", cells=cells.relation))
    base = found["_base"]
    if not base[found["responds"]].any():
        source = cells.rows.table.label
        raise InputError(f"{source} has no respondent with a weight above zero. Check its weights and codes.")
    factor, steps = np.ones(len(base)), []
    named = dict.fromkeys(_FACTORS, factor)
    for step in cells.steps:
        steps.append(step.fit(cells, base, factor))
        named |= steps[-1].factors
        factor = np.prod(list(named.values()), axis=0)

    factors = db.upload("factors", {"_cell": np.arange(len(base)), **named})
    keys = ", ".join(cells.stored_keys)
    table = db.table(
        "cells", query("survey/adjustments/cell_factors", cells=cells.relation, factors=factors, keys=keys)
    )
    select = query(
        "survey/adjustments/final_weights", wave=cells.with_design_weights, cells=table, matching=cells.join
    )
    rows = db.view("weighted", select)
    if not steps:
        return Weights(rows, table, None, [])
    pairs = db.arrays(query("survey/adjustments/unit_cell_weights", weighted=rows))
    unit_weights = sparse(pairs["d"], pairs["_unit"], pairs["_cell"], (cells.units.design.units, len(base)))
    return Weights(
        rows, table, Weighting(unit_weights, factor, steps), [step.assess(db, table) for step in steps]
    )


def diagnostics(cells: WeightingCells, weights: Weights) -> Diagnostics:
    (found,) = cells.db.records(query("survey/adjustments/summary", cells=weights.cells))
    idle = {name for adjustment in ADJUSTMENTS if not cells.step(adjustment) for name in adjustment.reports}
    summary = {name: value for name, value in found.items() if name not in idle and value is not None}
    detail: dict[str, list[dict[str, Any]]] = {"controls": []}
    for assessment in weights.assessments:
        summary |= assessment.summary
        detail |= assessment.detail
    return Diagnostics(summary, detail)
