"""Fit a weighted model: least squares by its normal equations, and others by Newton's method."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from surveymill.core.arrays import Flags, Floats

_COLLINEAR, _CONVERGED = 1e-11, 1e-9
_MOST_STEPS, _HALVINGS = 60, 30
_CACHED_ROWS, _MANY_ROWS = 4096, 200_000
SEPARATED = "the predictors separate the outcomes here, so a coefficient is infinite: merge or drop some"
NOT_CONVERGED = "the model's fit did not converge"


def solved(gram: NDArray[Any], moments: NDArray[Any], centres: NDArray[Any]) -> tuple[NDArray[Any], Flags]:
    """A solution of the normal equations, and which coefficients it settles. All are ... × terms (× terms).

    Among collinear columns, a coefficient is estimable if it has no part in the null space (Searle 1971,
    ch. 5). Adding the projector on that space makes the equations regular, and changes no such one.
    """
    diagonal = np.abs(np.diagonal(gram.real, axis1=-2, axis2=-1))
    scale = np.where(diagonal > 0, diagonal, 1) ** -0.5
    gram = gram * scale[..., :, None] * scale[..., None, :]
    singular = np.abs(np.linalg.eigvalsh(gram.real)).min(axis=-1) < _COLLINEAR
    values, vectors = np.linalg.eigh(gram.real[singular])
    null = vectors * (np.abs(values) < _COLLINEAR)[:, None, :]
    gram[singular] += null @ null.swapaxes(1, 2)
    # The intercept at zero is the centred one less each centre times its slope.
    at_zero = (scale * np.concatenate([np.ones_like(scale[..., :1]), -centres.real], axis=-1))[singular]
    in_null = (null**2).sum(axis=2)
    in_null[:, 0] = (np.einsum("kt,ktn->kn", at_zero, null) ** 2).sum(axis=1) / (at_zero**2).sum(axis=1)
    estimable = np.ones(scale.shape, dtype=bool)
    estimable[singular] = in_null < _COLLINEAR
    return np.linalg.solve(gram, (moments * scale)[..., None])[..., 0] * scale, estimable


class OutcomeFamily(ABC):
    """A distribution with its canonical link (McCullagh and Nelder 1989, ch. 2)."""

    @abstractmethod
    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance, from the linear predictor."""

    @abstractmethod
    def start(self, y: Floats, weights: Floats, offset: Floats | float) -> float:
        """The intercept of the model that has no other term."""


class Binomial(OutcomeFamily):
    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        mean = scipy.special.expit(linear)
        return mean, mean * (1 - mean)

    def start(self, y: Floats, weights: Floats, offset: Floats | float) -> float:
        return float(scipy.special.logit(weights @ y / weights.sum()))


class Counts(OutcomeFamily):
    def moments(self, linear: Floats) -> tuple[Floats, Floats]:
        mean = np.exp(np.minimum(linear, 300))
        return mean, mean

    def start(self, y: Floats, weights: Floats, offset: Floats | float) -> float:
        return float(np.log(weights @ y / (weights * np.exp(offset)).sum()))


class Fit(NamedTuple):
    """`failure` says why there is none. The coefficients are those of the centred columns."""

    coefficients: Floats
    estimable: Flags
    residuals: Floats  # y less its mean
    inverse: Floats  # of the information matrix
    failure: str = ""


class Model:
    """`x` is rows × terms. Its first column is 1, and the others have had `centres` taken off."""

    def __init__(
        self, family: OutcomeFamily, x: Floats, centres: Floats, y: Floats, offset: Floats | float = 0
    ):
        self.family, self.x, self.centres, self.y, self.offset = family, x, centres, y, offset

    def fit(self, weights: Floats, start: Floats | None = None) -> Fit:
        """Solve Σ w x (y - μ) = 0."""
        size = self.x.shape[1]
        none = Fit(np.zeros(size), np.zeros(size, dtype=bool), np.zeros(len(weights)), np.zeros((size, size)))
        start = self._rough(weights) if start is None else start
        with np.errstate(all="ignore"):
            beta = (
                np.eye(size)[0] * self.family.start(self.y, weights, self.offset) if start is None else start
            )
        if not np.isfinite(beta).all():
            return none._replace(failure="every row here has the same outcome")
        linear = self.x @ beta + self.offset
        mean, variance = self.family.moments(linear)
        rank = None
        for _ in range(_MOST_STEPS):
            inverse, estimable = self._inverse(weights * variance)
            rank = estimable.sum() if rank is None else rank
            if estimable.sum() < rank:  # Rows that are fitted exactly have dropped out.
                return none._replace(failure=SEPARATED)
            score = (weights * (self.y - mean)) @ self.x
            step = inverse @ score
            move = self.x @ step
            if np.abs(move).max(where=weights != 0, initial=0) < _CONVERGED:
                return Fit(beta + step, estimable, self.y - mean, inverse)
            for _ in range(_HALVINGS):
                mean, variance = self.family.moments(linear + move)
                # The slope of the likelihood along the step. A steep fall at its end means that it overshot.
                if (weights * (self.y - mean)) @ move >= -abs(score @ step):
                    break
                step, move = step / 2, move / 2
            beta, linear = beta + step, linear + move
        is_exact = variance.min(where=weights != 0, initial=1) < _COLLINEAR
        return none._replace(failure=SEPARATED if is_exact else NOT_CONVERGED)

    def _rough(self, weights: Floats) -> Floats | None:
        """The fit to a part of very many rows, which spares the first steps on them all."""
        if len(weights) < _MANY_ROWS:
            return None
        part = slice(None, None, 17)
        offset = self.offset[part] if isinstance(self.offset, np.ndarray) else self.offset
        model = Model(self.family, np.asfortranarray(self.x[part]), self.centres, self.y[part], offset)
        fit = model.fit(weights[part])
        return fit.coefficients if fit.estimable.all() else None

    def _inverse(self, weights: Floats) -> tuple[Floats, Flags]:
        size = self.x.shape[1]
        information = np.zeros((size, size))
        for first in range(0, len(weights), _CACHED_ROWS):
            rows = slice(first, first + _CACHED_ROWS)
            information += (self.x[rows].T * weights[rows]) @ self.x[rows]
        inverse, estimable = solved(
            np.tile(information, (size, 1, 1)), np.eye(size), np.tile(self.centres, (size, 1))
        )
        return inverse, estimable[0]


def centred(x: Floats) -> tuple[Floats, Floats]:
    """Centre all but the first column in place, and give the centres too. A constant becomes exactly zero."""
    centres = np.zeros(x.shape[1])
    for place, column in enumerate(x.T[1:], 1):
        centres[place] = column[0] if column.min() == column.max() else column.mean()
        column -= centres[place]
    return x, centres[1:]
