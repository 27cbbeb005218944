"""Evaluate a design's variance or covariance, which is a bilinear form in the units' linearised values."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from surveymill.core.arrays import BLOCK_SIZE, Floats, Ints, Sparse, blocks, scale_rows, summing
from surveymill.core.threads import side_by_side

# A sum of squares this far below the size of its terms has lost too many digits to cancellation.
_CANCELLED = 1e-5
_FEW_ESTIMATES = 4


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

    def plus(self, placing: Sparse, basis: Sparse, slopes: Sparse) -> "Scores":
        """With `placing @ basis @ slopes` added. That is multiplied out if a term bears on few estimates."""
        reached = np.diff(slopes.indptr)
        if reached.max(initial=0) <= _FEW_ESTIMATES:
            return Scores((self.direct + placing @ (basis @ slopes)).tocsr(), self.basis, self.coefficients)
        basis, coefficients = (placing @ basis[:, reached > 0]).tocsr(), -slopes[reached > 0].toarray()
        if self.basis is not None and self.coefficients is not None:
            basis = hstack([self.basis, basis], format="csr")
            coefficients = np.vstack([self.coefficients, coefficients])
        return Scores(self.direct, basis, coefficients)

    def summed(self, members: Sparse) -> Iterator[tuple[slice, Floats]]:
        """Their totals over groups of units, as groups × estimates, for a block of estimates at a time."""
        direct = (members @ self.direct).tocsc()
        basis = None if self.basis is None else members @ self.basis
        for block in blocks(direct.shape[1], direct.shape[0]):
            totals: Floats = direct[:, block].toarray()
            if basis is not None and self.coefficients is not None:
                totals -= basis @ self.coefficients[:, block]
            yield block, totals


@dataclass(frozen=True)
class Deviations:
    """The linear map from the units' values z to terms: `totals @ z - (centres @ z)[centre_of]`."""

    totals: Sparse  # terms × units
    centres: Sparse  # centres × units
    centre_of: Ints

    @classmethod
    def uncentred(cls, totals: Sparse) -> "Deviations":
        return cls(totals, csr_array((1, totals.shape[1])), np.zeros(totals.shape[0], dtype=np.int64))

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
    _bases: list[Any] = field(default_factory=list, compare=False, repr=False)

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

    def matrix(self, scores: Scores) -> Floats:
        """Estimates × estimates of covariances within one wave."""
        count = scores.direct.shape[1]
        parts = [np.arange(count)[block] for block in blocks(count, max(self.left.totals.shape) // 4)]
        found = np.zeros((count, count))
        for rows in parts:
            weighted = self.left.apply(scores, rows).T * self.weight
            for columns in parts:
                found[np.ix_(rows, columns)] = weighted @ self.right.apply(scores, columns)
        return found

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
        to_left, to_right = self._factors
        one, other = side_by_side(lambda pair: pair[0] @ pair[1].direct, [(to_left, left), (to_right, right)])
        products = one * other
        terms: list[Floats] = [np.asarray(products.sum(axis=0))]
        products.data = np.abs(products.data)  # SciPy's own `abs` would sort the entries first.
        size: Floats = np.asarray(products.sum(axis=0))
        if left.basis is not None and right.basis is not None:
            assert left.coefficients is not None
            assert right.coefficients is not None
            left_basis, right_basis, gram = self._of_bases(left.basis, right.basis)
            terms.append(-_explained(left_basis, other, left.coefficients))
            is_variance = left is right and self.left is self.right
            terms.append(terms[-1] if is_variance else -_explained(right_basis, one, right.coefficients))
            terms.append(np.einsum("pk,pk->k", left.coefficients, gram @ right.coefficients))
            explained_size = np.abs(gram) @ np.abs(right.coefficients)
            size = size + np.einsum("pk,pk->k", np.abs(left.coefficients), explained_size)
        return np.sum(terms, axis=0), size

    @cached_property
    def _factors(self) -> tuple[Sparse, Sparse]:
        """Sparse matrices A and B for which the form of y and z is (A y)'(B z)."""
        left, right = self.left, self.right
        weighted = scale_rows(right.totals, self.weight)
        to_right_centres = summing(right.centre_of, right.centres.shape[0], self.weight)
        by_left_centre = left.by_centre @ to_right_centres.T @ right.centres - left.by_centre @ weighted
        return (
            vstack([left.totals, left.centres, -(to_right_centres @ left.totals)], format="csr"),
            vstack([weighted, by_left_centre, right.centres], format="csr"),
        )

    def _of_bases(self, left: Sparse, right: Sparse) -> tuple[Sparse, Sparse, Floats]:
        """Each side's basis through its factor, transposed, and the form of the two, kept for reuse."""
        kept = self._bases[:]  # A copy, since another thread may replace them at any moment.
        if not kept or kept[0] is not left or kept[1] is not right:
            one, other = (self._factors[0] @ left).T.tocsr(), self._factors[1] @ right
            self._bases[:] = kept = [left, right, (one, other.T.tocsr(), (one @ other).toarray())]
        found: tuple[Sparse, Sparse, Floats] = kept[2]
        return found


def _explained(basis: Sparse, values: Sparse, coefficients: Floats) -> Floats:
    """The diagonal of coefficients' × basis × values."""
    if basis.shape[0] * basis.shape[1] <= BLOCK_SIZE:
        return np.asarray(np.einsum("kp,pk->k", values.T @ basis.T.toarray(order="C"), coefficients))
    return np.asarray(np.einsum("pk,pk->k", (basis @ values).toarray(), coefficients))
