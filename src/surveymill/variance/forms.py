"""Evaluate a design's variance or covariance, which is a bilinear form in the units' linearised values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveymill.arrays import BLOCK_SIZE, Floats, Ints, Sparse, blocks, scale_rows, summing

# A sum of squares this far below the size of its terms has lost too many digits to cancellation.
_CANCELLED = 1e-5


@dataclass(frozen=True)
class Scores:
    """Weighted linearised values, units × estimates, kept factored as `direct - basis @ coefficients`.

    The second part is what calibration and nonresponse adjustment explain.
    """

    direct: Sparse
    basis: "Sparse | None" = None
    coefficients: Floats | None = None

    def take(self, estimates: Ints) -> "Scores":
        coefficients = None if self.coefficients is None else self.coefficients[:, estimates]
        return Scores(self.direct[:, estimates], self.basis, coefficients)


@dataclass(frozen=True)
class Deviations:
    """The linear map from the units' values z to terms: `totals @ z - (centres @ z)[centre_of]`."""

    totals: Sparse  # terms × units
    centres: Sparse  # centres × units
    centre_of: Ints

    @cached_property
    def by_centre(self) -> Sparse:
        return summing(self.centre_of, self.centres.shape[0])

    def apply(self, scores: Scores, estimates: Ints) -> Floats:
        values = scores.direct if len(estimates) == scores.direct.shape[1] else scores.direct[:, estimates]
        dense = values.toarray()
        if scores.basis is not None and scores.coefficients is not None:
            small = scores.basis.shape[0] * scores.basis.shape[1] <= BLOCK_SIZE
            dense -= (scores.basis.toarray() if small else scores.basis) @ scores.coefficients[:, estimates]
        terms: Floats = self.totals @ dense
        terms -= (self.centres @ dense)[self.centre_of]
        return terms


@dataclass(frozen=True)
class Form:
    """Σ weight × left term × right term. A variance has the same deviations on both sides."""

    left: Deviations
    right: Deviations
    weight: Floats

    def variance(self, scores: Scores) -> Floats:
        return self.covariance(scores, scores)

    def covariance(self, left: Scores, right: Scores) -> Floats:
        """One value for each column of the scores, at a cost that follows their non-zero entries."""
        units, estimates = left.direct.shape
        if units * estimates <= 4 * left.direct.nnz + BLOCK_SIZE // 8:
            return self._from_residuals(left, right, np.arange(estimates))
        result, size = self._expanded(left, right)
        doubtful = np.flatnonzero(np.abs(result) < _CANCELLED * size)
        result[doubtful] = self._from_residuals(left, right, doubtful)
        return result

    def _from_residuals(self, left: Scores, right: Scores, estimates: Ints) -> Floats:
        result = np.zeros(len(estimates))
        for block in blocks(len(estimates), max(*self.left.totals.shape, self.right.totals.shape[1])):
            one = self.left.apply(left, estimates[block])
            same = left is right and self.left is self.right
            one *= one if same else self.right.apply(right, estimates[block])
            result[block] = self.weight @ one
        return result

    def _expanded(self, left: Scores, right: Scores) -> tuple[Floats, Floats]:
        """Multiply the form out, so that no units × estimates array is made. Also give its terms' size."""
        terms = [(a * b).sum(axis=0) for a, b in self._factors(left.direct, right.direct)]
        for one, other, form in (
            (left, right, self),
            (right, left, Form(self.right, self.left, self.weight)),
        ):
            if one.basis is not None and one.coefficients is not None:
                mixed = form._factors(one.basis, other.direct)
                terms += [-((a.T @ b) * one.coefficients).sum(axis=0) for a, b in mixed]
        if left.basis is not None and right.basis is not None and left.coefficients is not None:
            grams = [(a.T @ b).toarray() for a, b in self._factors(left.basis, right.basis)]
            terms += [(left.coefficients * (gram @ right.coefficients)).sum(axis=0) for gram in grams]
        return np.sum(terms, axis=0), np.sum(np.abs(terms), axis=0)

    def _factors(self, left: Sparse, right: Sparse) -> list[tuple[Sparse, Sparse]]:
        """Pairs (a, b) whose products a'b add up to the form of two sparse matrices."""
        left_totals, left_centres = self.left.totals @ left, self.left.centres @ left
        right_totals, right_centres = self.right.totals @ right, self.right.centres @ right
        weighted = scale_rows(right_totals, self.weight)
        to_right_centres = summing(self.right.centre_of, self.right.centres.shape[0], self.weight)
        between_centres = self.left.by_centre @ to_right_centres.T
        return [
            (left_totals, weighted),
            (left_centres, between_centres @ right_centres - self.left.by_centre @ weighted),
            (-(to_right_centres @ left_totals), right_centres),
        ]
