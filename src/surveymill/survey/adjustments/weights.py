"""Weight a wave by each adjustment in turn, and keep the steps for replicates and for linearisation."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import hstack

from surveymill.core.arrays import Floats, Sparse, blocks, scale_rows, sparse
from surveymill.core.database import Relation, query
from surveymill.core.errors import InputError
from surveymill.core.rules import Rule
from surveymill.core.stages import Diagnostics
from surveymill.inputs.sources import Inputs
from surveymill.sampling.quadratic_forms import Scores
from surveymill.sampling.units import Units
from surveymill.spec import Spec
from surveymill.survey.adjustments.base import Adjustment, Assessment, Describe, Explained, FittedAdjustment
from surveymill.survey.adjustments.calibration import CalibrationAdjustment, FittedCalibration
from surveymill.survey.adjustments.calibrator import Calibrator
from surveymill.survey.adjustments.cells import WeightingCells
from surveymill.survey.adjustments.deaths import DeathsAdjustment
from surveymill.survey.adjustments.nonresponse import FittedResponse, NonresponseAdjustment
from surveymill.survey.adjustments.propensity import PropensityAdjustment

RESPONSE_ADJUSTMENTS: list[type[Adjustment]] = [NonresponseAdjustment, PropensityAdjustment]
# In the order in which they are applied.
ADJUSTMENTS: list[type[Adjustment]] = [*RESPONSE_ADJUSTMENTS, CalibrationAdjustment, DeathsAdjustment]
_FITTED_EXACTLY = 1e-8  # Such a row has no residual to enlarge.
_FACTORS = ("nonresponse", "calibration", "trimming", "deaths")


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

    @property
    def calibrator(self) -> Calibrator | None:
        return next((step.calibrator for step in self.steps if isinstance(step, FittedCalibration)), None)

    @property
    def response(self) -> FittedResponse | None:
        return next((step for step in self.steps if isinstance(step, FittedResponse)), None)

    @cached_property
    def calibrated_weights(self) -> Sparse:
        """Units × cells, of the weight that calibration starts from."""
        assert self.calibrator
        factor = self.calibrator.start / np.where(self._base == 0, 1, self._base)
        return (self.unit_weights * factor).tocsr()

    def with_leverage(self, scores: Scores) -> Scores:
        """Each row's residual over 1 - its leverage, as in Valliant (2002). A unit must be one row."""
        if not self.calibrator or scores.basis is None:
            return scores
        direct, basis = (scale_rows(part.tocsr(), self._inflation) for part in (scores.direct, scores.basis))
        return Scores(direct, basis, scores.coefficients)

    @cached_property
    def _inflation(self) -> Floats:
        assert self.calibrator
        x = self.calibrator.equations.x
        of_cell = np.concatenate(
            [self.calibrator.leverages(x[block].toarray()) for block in blocks(*x.shape)]
        )
        room = 1 - self.calibrated_weights @ (self.calibrator.q * of_cell)
        return np.asarray(1 / np.where(room > _FITTED_EXACTLY, room, 1))

    @cached_property
    def basis_within_classes(self) -> Sparse:
        """As `basis`, but leaving each respondent's distance from the mean of its nonresponse class."""
        bases = (
            step.respondent_shares() if isinstance(step, FittedResponse) else basis
            for step, basis in self._backwards
        )
        return hstack([self.unit_weights @ basis for basis in bases], format="csr")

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
            later.append(Explained(basis, step.coefficients(self._base, self._seen_by(step), by_cell, later)))
            if step.follows_calibration:
                by_cell = scale_rows(by_cell.tocsr(), _product([step]))
        return np.vstack([explained.coefficients for explained in later])

    @cached_property
    def _backwards(self) -> list[tuple[FittedAdjustment, Sparse]]:
        return [(step, step.basis(self._base, self._seen_by(step))) for step in reversed(self.steps)]

    def _seen_by(self, step: FittedAdjustment) -> Floats:
        """The final factor, without the steps that are only factors on the values to this one."""
        return _product(
            [one for one in self.steps if step.follows_calibration or not one.follows_calibration]
        )

    @cached_property
    def _base(self) -> Floats:
        return np.asarray(self.unit_weights.sum(axis=0))


def _product(steps: Sequence[FittedAdjustment]) -> Floats:
    return np.asarray(np.prod([factor for step in steps for factor in step.factors.values()], axis=0))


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
    idle = {name for one in ADJUSTMENTS for name in one.reports} - {
        name for one in cells.steps for name in one.reports
    }
    summary = {name: value for name, value in found.items() if name not in idle and value is not None}
    detail: dict[str, list[dict[str, Any]]] = {"controls": []}
    for assessment in weights.assessments:
        summary |= assessment.summary
        detail |= assessment.detail
    return Diagnostics(summary, detail)
