"""The arithmetic of calibration, on weighting cells: in the full sample, and in blocks of replicates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from surveymill.core.arrays import Floats, Ints, Sparse
from surveymill.core.errors import InputError
from surveymill.spec import Calibration
from surveymill.survey.adjustments.equations import DISTANCES, Equations

CONTROL_TOLERANCE = 1e-7
# A control is redundant when the others explain all but this share of its sum of squares.
_REDUNDANT = 1e-11
_WORST_SHOWN = 3


@dataclass(frozen=True)
class Calibrator:
    spec: Calibration
    source: str
    labels: list[str]
    totals: Floats
    own_x: Sparse  # cells × controls
    x: Sparse  # the same, or household means
    q: Floats
    start: Floats  # each cell's weight after nonresponse adjustment; zero if a control of zero empties it
    gram: Floats  # Σ d q x x'

    @cached_property
    def sizes(self) -> Floats:
        magnitudes = abs(self.own_x).T @ self.start
        return np.asarray(np.maximum(np.maximum(np.abs(self.totals), magnitudes), 1e-300))

    @cached_property
    def _basis(self) -> tuple[Ints, Floats, Floats]:
        """Independent controls, their scales, and the inverse of their scaled cross-products."""
        from scipy.linalg import lapack

        present = np.flatnonzero(np.diag(self.gram) > 0)
        scale = np.diag(self.gram)[present] ** -0.5
        if not len(present):
            return present, scale, np.zeros((0, 0))
        scaled = self.gram[np.ix_(present, present)] * scale * scale[:, None]
        factor, pivots, rank, _ = lapack.dpstrf(scaled, tol=_REDUNDANT)
        upper = np.triu(lapack.dpotri(factor[:rank, :rank])[0])
        chosen = pivots[:rank] - 1
        return present[chosen], scale[chosen], upper + np.triu(upper, 1).T

    @cached_property
    def equations(self) -> Equations:
        chosen, scale, _ = self._basis
        x = (self.x[:, chosen] * scale).tocsr()
        return Equations(x, self.q, self.totals[chosen] * scale, self.sizes[chosen] * scale)

    @property
    def is_linear(self) -> bool:
        return DISTANCES[self.spec.method].is_linear and not (self.spec.bounds or self.spec.trim)

    def regress(self, moments: Floats) -> Floats:
        """Solve the normal equations of `equations.x`, whose right sides are Σ d q x y."""
        return self._basis[2] @ moments

    def leverages(self, rows: Floats) -> Floats:
        """x' (Σ d q x x')⁻¹ x for each row x of an array whose columns are those of `equations.x`."""
        return np.asarray(((rows @ self._basis[2]) * rows).sum(axis=1))

    def linear_multipliers(self) -> Floats:
        """The GREG's λ for each control, on the controls' own scales."""
        chosen, scale, _ = self._basis
        equations = self.equations
        solution = np.zeros(len(chosen))
        for _ in range(3):  # The later passes win back digits that ill-conditioned controls cost.
            weights = self.start * (1 + self.q * (equations.x @ solution))
            solution += self.regress(equations.totals - equations.x.T @ weights)
        multipliers = np.zeros(len(self.totals))
        multipliers[chosen] = solution * scale
        return multipliers

    def factors(
        self,
        weights: Floats,
        describe: Callable[[int], str],
        row_weights: Floats | None = None,
        start: Floats | None = None,
    ) -> tuple[Floats, Floats]:
        """λ and g for cells × replicates of weight. With each cell's `row_weights`, also trim."""
        lower, upper = self.spec.bounds or (-np.inf, np.inf)
        distance = DISTANCES[self.spec.method]((lower, upper), lower, upper)
        if self.spec.trim and row_weights is not None:
            positive = np.where(row_weights > 0, row_weights, 1)
            least, most = (limit / positive for limit in self.spec.trim)
            if ((row_weights > 0) & (weights != 0) & ((least > upper) | (most < lower))).any():
                raise InputError(
                    f"Some weights of {self.source} cannot reach the limits of calibration.trim within "
                    "calibration.bounds. Widen one of the two."
                )
            distance = replace(distance, lower=np.maximum(least, lower), upper=np.minimum(most, upper))
        kept = (self.start != 0)[:, None]
        start = np.zeros(len(self.equations.totals)) if start is None else start
        multipliers, g = self.equations.solve(weights * kept, distance, start, self.spec.max_iterations)
        g *= kept
        self.require_met(weights, g, describe)
        return multipliers, g

    def require_met(self, weights: Floats, g: Floats, describe: Callable[[int], str]) -> None:
        achieved = self.own_x.T @ (weights * g)
        misses = np.nan_to_num(np.abs(achieved - self.totals[:, None]) / self.sizes[:, None], nan=np.inf)
        if not (failed := misses.max(axis=0) > CONTROL_TOLERANCE).any():
            return
        replicate = int(np.argmax(failed))
        emptied = (abs(self.own_x).T @ np.abs(weights[:, replicate]) == 0) & (self.totals != 0)
        worst = np.lexsort((-misses[:, replicate], ~emptied))[:_WORST_SHOWN]
        listed = "; ".join(
            f"{self.labels[place]} comes to {achieved[place, replicate]:,.8g}, not {self.totals[place]:,.8g}"
            for place in worst
            if misses[place, replicate] > CONTROL_TOLERANCE
        )
        raise InputError(
            f"Calibration ({self.spec.method}) cannot meet the controls in {describe(replicate)} of "
            f"{self.source}. The worst: {listed}.\n{self._remedy(bool(emptied.any()))}"
        )

    def _remedy(self, emptied: bool) -> str:
        if emptied:
            return (
                "That replicate has no respondent for a control. Merge the category with another, "
                'or set variance.method to "taylor".'
            )
        limits = [f"calibration.{key}" for key in ("bounds", "trim") if getattr(self.spec, key)]
        if limits:
            return f"Widen {' or '.join(limits)}, or merge small categories of the controls."
        return DISTANCES[self.spec.method].if_it_fails


def emptied_by_zero_controls(spec: Calibration, x: Sparse, totals: Floats) -> np.ndarray:
    """The cells that must get no weight: with no negative weights, that alone meets a control of zero."""
    lower = spec.bounds[0] if spec.bounds else 0 if DISTANCES[spec.method].is_never_negative else None
    if lower != 0:
        return np.zeros(x.shape[0], dtype=bool)
    never_negative = (x < 0).sum(axis=0) == 0
    return np.asarray(x @ ((totals == 0) & never_negative) > 0)
