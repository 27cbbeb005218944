"""The variance under simple random sampling, which a design effect is measured against (Kish 1965)."""

import numpy as np

from surveymill.core.arrays import Floats, Ints
from surveymill.spec.estimate import Estimate


def second_moments(estimate: Estimate, y: str = "1", x: str = "1") -> list[str]:
    """SQL for 1, y², xy and x², if the estimate asks for a design effect."""
    return ["1", f"{y} * {y}", f"{x} * {y}", f"{x} * {x}"] if estimate.deff else []


def srs_variance(squares: Floats, population: Floats, n: Ints, replace: bool) -> Floats:
    """One for each figure, from terms × domains of Σ w z², where z is the centred linearised value."""
    variance = squares * (population if replace else population - n) / (n - 1)
    return np.asarray(np.where(np.isfinite(variance) & (variance > 0), variance, np.nan).T.ravel())
