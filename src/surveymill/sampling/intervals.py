"""Confidence intervals and coefficients of variation. SciPy loads `scipy.special` on its first use."""

import numpy as np
import scipy

from surveymill.core.arrays import Floats, Ints

# A standard error this far below its estimate is rounding noise, which differs from run to run.
_NOISE = 1e-12


def t_quantile(df: Ints | Floats, confidence: float) -> Floats:
    """Student's two-sided critical value; NaN where there are no degrees of freedom."""
    distinct, place = np.unique(df, return_inverse=True)
    return np.asarray(
        scipy.special.stdtrit(np.where(distinct > 0, distinct, np.nan), (1 + confidence) / 2), float
    )[place]


def standard_error(variance: Floats, size: Floats) -> Floats:
    """The root of a variance, and NaN if it is negative. `size` is the magnitude of the estimate."""
    root = np.sqrt(np.abs(variance))
    return np.where(root <= _NOISE * np.abs(size), 0, np.where(variance < 0, np.nan, root))


def p_value(estimate: Floats, se: Floats, df: Floats) -> Floats:
    """Two-sided, by Student's t, against a true value of zero. An se of zero gives none."""
    ratio = estimate / np.where(se > 0, se, np.nan)
    return np.asarray(2 * scipy.special.stdtr(np.where(df > 0, df, np.nan), -np.abs(ratio)))


def cv_pct(estimate: Floats, se: Floats) -> Floats:
    return 100 * se / np.where(estimate == 0, np.nan, np.abs(estimate))


def logit_interval(share: Floats, se: Floats, t: Floats) -> tuple[Floats, Floats]:
    """A t interval on the logit scale. There is none for a share that is not inside (0, 1)."""
    inside = np.where((share > 0) & (share < 1), share, np.nan)
    half_width = t * se / (inside * (1 - inside))
    centre = scipy.special.logit(inside)
    return scipy.special.expit(centre - half_width), scipy.special.expit(centre + half_width)


def korn_graubard_interval(
    share: Floats, se: Floats, df: Floats, n: Ints, confidence: float
) -> tuple[Floats, Floats]:
    """Korn and Graubard (1998), (2.1) and (2.2): Clopper-Pearson limits at the effective sample size."""
    share = np.where((share >= 0) & (share <= 1), share, np.nan)
    usable = (se > 0) & (share > 0) & (share < 1)
    effective = np.where(usable, share * (1 - share) / np.where(usable, se, 1) ** 2, n)
    effective = effective * (t_quantile(n - 1, confidence) / t_quantile(df, confidence)) ** 2
    hits, misses, tail = effective * share, effective * (1 - share), (1 - confidence) / 2
    low = np.where(hits == 0, 0, scipy.special.betaincinv(hits, misses + 1, tail))
    high = np.where(misses == 0, 1, scipy.special.betaincinv(hits + 1, misses, 1 - tail))
    return low, high
