"""The adjustments of a wave as the variance methods need them: repeated in replicates, or linearised."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import hstack

from surveymill.core.arrays import Floats, Sparse
from surveymill.survey.adjustments.base import Describe, Explained, FittedAdjustment
from surveymill.survey.adjustments.calibration import FittedCalibration
from surveymill.survey.adjustments.calibrator import Calibrator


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
