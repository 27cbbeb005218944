"""The weighting of a wave as the variance methods need it: repeated in a replicate, or linearised."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import hstack

from surveymill.arrays import Floats, Sparse, scale_rows
from surveymill.weighting.calibration import Calibrator
from surveymill.weighting.nonresponse import ResponseClasses


@dataclass(frozen=True)
class Weighting:
    """Nonresponse adjustment, calibration, or both."""

    unit_weights: Sparse  # units × cells, of design weight
    factor: Floats  # final over design weight, for each cell
    response: ResponseClasses | None
    calibrator: Calibrator | None
    solution: Floats | None  # the full sample's λ, from which replicates start
    row_weight: Floats | None  # the design weight of each row of a cell, if weights are trimmed

    def replicate_factors(self, multipliers: Floats, describe: Callable[[int], str]) -> Floats:
        """Repeat every step: from units × replicates of multipliers to cells × replicates of factors."""
        weights = self.unit_weights.T @ multipliers
        factors = self.response.factors(weights, describe) if self.response else np.ones_like(weights)
        if self.calibrator:
            row_weights = None if self.row_weight is None else self.row_weight[:, None] * factors
            factors *= self.calibrator.factors(weights * factors, describe, row_weights, self.solution)[1]
        return factors

    @cached_property
    def basis(self) -> Sparse:
        """Units × (controls and classes): what each unit adds to the totals that weighting holds fixed."""
        parts = []
        if self.calibrator:
            parts.append(self.unit_weights @ scale_rows(self.calibrator.equations.x, self.factor))
        if self.response:
            parts.append(-(self.unit_weights @ self.response.sensitivity(self._base)))
        return hstack(parts, format="csr")

    def coefficients(self, by_cell: Sparse) -> Floats:
        """The coefficients on `basis`, from cells × estimates of Σ d z.

        For calibration they are the regression of z on the controls (Deville and Särndal 1992, (3.4)).
        A class's coefficient is its total of the weighted residuals, which its factor scales.
        """
        parts = []
        if self.calibrator:
            x = self.calibrator.equations.x
            dq = self.calibrator.q * self.calibrator.start / np.where(self._base == 0, 1, self._base)
            parts.append(self.calibrator.regress((scale_rows(x, dq).T.tocsr() @ by_cell).toarray()))
        if self.response:
            to_class = (self.response.by_class * self.factor).tocsr()
            residuals = (to_class @ by_cell).toarray()
            if self.calibrator:
                residuals -= to_class @ scale_rows(x, self._base) @ parts[0]
            parts.append(residuals)
        return np.vstack(parts)

    @cached_property
    def _base(self) -> Floats:
        return np.asarray(self.unit_weights.sum(axis=0))
