"""The calibration equations Σ d F(q x'λ) x = t of Deville and Särndal (1992), and their solution.

Each method is a distance, which gives F. Newton's method solves for many replicates at once.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from surveymill.core.arrays import BLOCK_SIZE, Floats, Ints, Sparse, blocks, scale_rows, sparse


@dataclass(frozen=True)
class Distance(ABC):
    """`bounds` are the spec's. `lower` and `upper` limit g; trimming makes them cells × replicates."""

    name: ClassVar[str]
    title: ClassVar[str]
    is_linear: ClassVar[bool] = False
    is_never_negative: ClassVar[bool] = False
    takes_one_classification: ClassVar[bool] = False
    if_it_fails: ClassVar[str] = (
        "In this sample the controls contradict each other. Correct or merge some of them."
    )

    bounds: tuple[float, float]
    lower: Floats | float
    upper: Floats | float

    @abstractmethod
    def function(self, u: Floats) -> tuple[Floats, Floats]:
        """F and its derivative."""

    def at(self, u: Floats, replicates: Ints) -> tuple[Floats, Floats]:
        """g within its limits (their case 7), and its derivative."""
        g, slope = self.function(u)
        lower, upper = (
            end[:, replicates] if isinstance(end, np.ndarray) else end for end in (self.lower, self.upper)
        )
        if np.isinf(lower).all() and np.isinf(upper).all():
            return g, slope
        limited = np.clip(g, lower, upper)
        return limited, slope * (limited == g)


class Linear(Distance):
    """Their case 1."""

    name = "linear"
    title = "linear calibration (the generalised regression estimator)"
    is_linear = True

    def function(self, u: Floats) -> tuple[Floats, Floats]:
        return 1 + u, np.ones_like(u)


class PostStratification(Linear):
    name = "poststratification"
    title = "post-stratification"
    is_never_negative = takes_one_classification = True


class Raking(Distance):
    """Their case 2."""

    name = title = "raking"
    is_never_negative = True
    if_it_fails = (
        "No positive weights may fit. Check the controls, merge small categories, raise "
        'calibration.max_iterations, or set calibration.method to "linear".'
    )

    def function(self, u: Floats) -> tuple[Floats, Floats]:
        g = np.exp(np.minimum(u, 100))
        return g, g


class Logit(Distance):
    """Their case 6."""

    name = "logit"
    title = "logit calibration"

    def function(self, u: Floats) -> tuple[Floats, Floats]:
        low, high = self.bounds
        rate = (high - low) / ((1 - low) * (high - 1))
        share = (1 + np.tanh((rate * u + np.log((1 - low) / (high - 1))) / 2)) / 2
        return low + (high - low) * share, (high - low) * rate * share * (1 - share)


DISTANCES: dict[str, type[Distance]] = {one.name: one for one in (Linear, PostStratification, Raking, Logit)}


_SOLVED = 1e-11
_HALVINGS = 60
# Bounds and emptied cells can make the Hessian singular. Its diagonal is near 1, so this is no distortion.
_RIDGE = 1e-12
_MOST_DENSE_CONTROLS = 250


def _columns(matrix: Floats, ascending: Ints) -> Floats:
    """Most steps move every replicate, and copying them all would cost as much as the step."""
    return matrix if len(ascending) == matrix.shape[1] else matrix.take(ascending, axis=1)


@dataclass(frozen=True)
class Equations:
    """Controls that are linearly independent, scaled so that Σ d q x² = 1."""

    x: Sparse  # cells × controls
    q: Floats
    totals: Floats
    sizes: Floats  # what a control's miss is measured against

    def solve(self, d: Floats, distance: Distance, start: Floats, iterations: int) -> tuple[Floats, Floats]:
        """λ and g for cells × replicates of weight. The caller judges whether the controls were met."""
        everyone = np.arange(d.shape[1])
        multipliers = np.repeat(start[:, None], len(everyone), axis=1)
        *shared, miss = self._evaluate(d, distance, start[:, None], everyone)
        g, slope = (np.broadcast_to(one, d.shape).copy() for one in shared)
        active, dq = everyone[self._worst(miss) > _SOLVED], d * self.q[:, None]
        for _ in range(iterations):
            if not len(active):
                break
            step = self._newton_step(_columns(dq, active) * _columns(slope, active), miss[:, active])
            pending, before = active, miss[:, active]
            for _ in range(_HALVINGS):
                trial = multipliers[:, pending] + step
                new_g, new_slope, new_miss = self._evaluate(_columns(d, pending), distance, trial, pending)
                # The dual is convex, so a step that stops short of the line's minimum is downhill.
                good = ((step * new_miss).sum(axis=0) >= 0) | (
                    self._worst(new_miss) < self._worst(before) / 2
                )
                taken = pending[good]
                multipliers[:, taken], miss[:, taken] = trial[:, good], new_miss[:, good]
                if len(taken) == len(everyone):
                    g, slope = new_g, new_slope
                else:
                    g[:, taken], slope[:, taken] = new_g[:, good], new_slope[:, good]
                pending, step, before = pending[~good], step[:, ~good] / 2, before[:, ~good]
                if not len(pending):
                    break
            active = np.setdiff1d(active[self._worst(miss[:, active]) > _SOLVED], pending)
        return multipliers, g

    def _evaluate(
        self, d: Floats, distance: Distance, multipliers: Floats, replicates: Ints
    ) -> tuple[Floats, Floats, Floats]:
        g, slope = distance.at(self._qx @ multipliers, replicates)
        return g, slope, self.totals[:, None] - self.x.T @ (d * g)

    def _worst(self, miss: Floats) -> Floats:
        return np.asarray((np.abs(miss) / self.sizes[:, None]).max(axis=0, initial=0))

    def _newton_step(self, weights: Floats, miss: Floats) -> Floats:
        controls, replicates = miss.shape
        entries_squared = int((np.diff(self.x.indptr).astype(np.int64) ** 2).sum())
        if replicates == 1 or controls > _MOST_DENSE_CONTROLS or entries_squared > 4 * BLOCK_SIZE:
            return np.column_stack([self._single_step(weights[:, r], miss[:, r]) for r in range(replicates)])
        step = np.empty_like(miss)
        for block in blocks(replicates, controls**2):
            hessians = (self._products @ weights[:, block]).T.reshape(-1, controls, controls)
            hessians = hessians + _RIDGE * np.eye(controls)
            step[:, block] = np.linalg.solve(hessians, miss[:, block].T[:, :, None])[:, :, 0].T
        return step

    def _single_step(self, weights: Floats, miss: Floats) -> Floats:
        hessian, controls = self.x.T @ scale_rows(self.x, weights), len(miss)
        if controls <= _MOST_DENSE_CONTROLS or hessian.nnz > controls**2 / 10:
            return np.asarray(np.linalg.solve(hessian.toarray() + _RIDGE * np.eye(controls), miss))
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import spsolve

        return np.asarray(spsolve((hessian + _RIDGE * eye_array(controls)).tocsc(), miss, "MMD_AT_PLUS_A"))

    @cached_property
    def _qx(self) -> Sparse:
        return scale_rows(self.x, self.q)

    @cached_property
    def _products(self) -> Sparse:
        """Pairs of controls × cells, so that the Hessians of a block of replicates are one product."""
        cells, controls = self.x.shape
        per_cell = np.diff(self.x.indptr)
        cell_of_entry = np.repeat(np.arange(cells), per_cell)
        partners = per_cell[cell_of_entry]
        one = np.repeat(np.arange(self.x.nnz), partners)
        other = (
            self.x.indptr[cell_of_entry[one]] + np.arange(len(one)) - (np.cumsum(partners) - partners)[one]
        )
        pair = self.x.indices[one] * controls + self.x.indices[other]
        return sparse(self.x.data[one] * self.x.data[other], pair, cell_of_entry[one], (controls**2, cells))
