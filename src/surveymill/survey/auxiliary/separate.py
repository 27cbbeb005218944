"""The separate regression estimator of a mean, with Gupta and Shabbir's (2010) variance estimators."""

from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.spec.variance import Variance
from surveymill.survey.auxiliary.job import Solution
from surveymill.survey.auxiliary.regressions import Regressions

# Two distinct values of x make x² a linear function of x, and the two exponents cannot be told apart.
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Shape:
    """What the best exponents depend on, for each stratum. D and E are those of (11)."""

    with_mean: Floats  # D / (C_x (1 - ρ²))
    with_variance: Floats  # E / (1 - ρ²)
    skewness: Floats  # λ03
    kurtosis: Floats  # λ04


def exponents(
    shape: Shape, mean: Floats, spread: Floats, variance: Variance
) -> tuple[Floats | float, Floats | float]:
    """k1 and k2 of (7). One that the spec leaves out minimises (11), given the other.

    `mean` and `spread` are the population's mean and variance of x. v_s and v_W are special cases.
    """
    given = {"textbook": (0.0, 0.0), "wu": (variance.g, 0.0), "gupta-shabbir": (variance.k1, variance.k2)}
    k1, k2 = given[variance.method]
    phi_c, phi = scales(mean, spread, variance)
    if k2 is not None:
        return ((shape.with_mean - k2 * phi * shape.skewness) / phi_c if k1 is None else k1), k2
    first, free = (shape.with_mean, shape.skewness**2) if k1 is None else (k1 * phi_c, 0)
    room = shape.kurtosis - 1 - free
    second = (shape.with_variance - shape.skewness * first) / np.where(room > _COLLINEAR, room, np.nan)
    return ((shape.with_mean - second * shape.skewness) / phi_c if k1 is None else k1), second / phi


def scales(mean: Floats, spread: Floats, variance: Variance) -> tuple[Floats, Floats]:
    """φ1 C_x and φ2."""
    return np.sqrt(spread) / (mean + variance.a), spread / (spread + variance.b)


def separate(strata: Regressions, variance: Variance) -> Solution:
    sums, varies = strata.sums, strata.weight > 0
    # Where x is constant in the whole stratum, there is nothing to adjust and no slope is needed.
    no_slope = varies & (sums["x2"] == 0) & ~np.isclose(sums["mean_x"], strata.known_mean, rtol=1e-12, atol=0)
    adjustment = np.where(varies, sums["slope"] * (strata.known_mean - sums["mean_x"]), 0)
    estimate = strata.total(strata.share * np.where(no_slope, np.nan, sums["mean_y"] + adjustment))

    k1, k2 = exponents(_sample_shape(strata), strata.known_mean, strata.known_variance, variance)
    of_mean = (strata.known_mean + variance.a) / (sums["mean_x"] + variance.a)
    of_spread = (strata.known_variance + variance.b) / (strata.sample_variance(sums["x2"]) + variance.b)
    factor = np.where(varies & (sums["r2"] > 0) & (sums["x2"] > 0), of_mean**k1 * of_spread**k2, 1)
    found = strata.total(strata.weight * strata.sample_variance(sums["r2"]) * factor)  # (7)

    causes = {
        "the auxiliary variable does not vary in the sample of a stratum": np.isnan(estimate),
        "a stratum's exponents or its factor on the textbook variance are undefined": ~np.isfinite(found),
    }
    notes = np.select(list(causes.values()), list(causes), "").tolist()
    is_optimal = np.ndim(k1) or np.ndim(k2)
    return Solution(found, estimate, notes, "exponents estimated at their optimum" if is_optimal else "")


def _sample_shape(strata: Regressions) -> Shape:
    """D and E are covariances of the squared residual with x and with x², which is how they are estimated."""
    sums, n = strata.sums, strata.n
    spread = sums["x2"] / n
    return Shape(
        sums["r2_x1"] / (sums["r2"] * np.sqrt(spread)),
        sums["r2_x2"] / (sums["r2"] * spread) - 1,
        sums["x3"] / (n * spread**1.5),
        sums["x4"] / (n * spread**2),
    )
