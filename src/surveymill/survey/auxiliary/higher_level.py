"""Singh, Horn and Yu's (1998) variance estimators, from the sums that they share.

They are sums over pairs of units (sections 2, 3 and 5) or over strata (section 4). Each term has a weight D,
a square of the residuals and a square of the auxiliary variable. A block is what is calibrated together.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields

import numpy as np

from surveymill.core.arrays import Floats, Ints
from surveymill.spec import Variance
from surveymill.survey.auxiliary.estimator import Solution
from surveymill.survey.auxiliary.strata import by_domain

# A calibrated weight that is negative by less than this share of D is zero but for rounding.
_ROUNDING = 1e-9

# H(u, v) of section 5.
FAMILIES: dict[str, Callable[[Floats, Floats, float, float], Floats]] = {
    "power": lambda u, v, alpha, beta: u**alpha * v**beta,
    "quotient": lambda u, v, alpha, beta: (1 + alpha * (u - 1)) / (1 + beta * (v - 1)),
    "linear": lambda u, v, alpha, beta: 1 + alpha * (u - 1) + beta * (v - 1),
    "reciprocal": lambda u, v, alpha, beta: 1 / (1 + alpha * (u - 1) + beta * (v - 1)),
}


@dataclass(frozen=True)
class TermSums:
    """For each block, sums over its terms."""

    textbook: Floats  # Σ D × the square of the residuals under the design weights
    low_level: Floats  # the same under the calibrated weights
    estimated: Floats  # Σ D × the square of x, which estimates the variance of the auxiliary total
    mixed: Floats  # Σ D × the square of x × the square of the calibrated residuals
    fourth: Floats  # Σ D × the square of x, squared
    widest: Floats  # the largest square of x


@dataclass(frozen=True)
class Blocks:
    sums: TermSums
    u: Floats  # the known auxiliary total over its estimate
    known: Floats  # the variance of that estimate
    domain: Ints
    domains: int

    @property
    def v(self) -> Floats:
        """That variance over its estimate. A total with none says nothing about that of the figure."""
        return np.where(self.known > 0, self.known / self.sums.estimated, 1)


def uncovered(variance: Variance) -> Iterator[str]:
    if "g" in variance.facts.keys and variance.g is None:
        yield "Only the separate regression estimator has a known optimum for g. Set g, such as g = 2."


def non_negative(sums: TermSums, known: Floats, sums_below: Callable[[Floats], TermSums]) -> TermSums:
    """The sums over the terms that keep a weight when (3.3) is minimised subject to Ω ≥ 0.

    The solution is Ω = D max(0, 1 + λ x²), which is (3.4) on the terms whose x² is below -1/λ. Each round
    is a Newton step on a convex function of λ, and drops a term or ends.
    `sums_below` takes that limit for each block, which is NaN for a block that needs no new sums.
    """
    while True:
        with np.errstate(all="ignore"):
            multiplier = (known - sums.estimated) / sums.fourth
            binds = multiplier * sums.widest < -1 - _ROUNDING
            if not binds.any():
                return sums
            fewer = sums_below(np.where(binds, -1 / multiplier, np.nan))
        names = [one.name for one in fields(sums)]
        sums = TermSums(*(np.where(binds, getattr(fewer, name), getattr(sums, name)) for name in names))


def solve(blocks: Blocks, variance: Variance, estimate: Floats | None = None, note: str = "") -> Solution:
    found = _VARIANCES[variance.method](blocks, variance)
    without_spread = (blocks.sums.estimated == 0) & (blocks.known > 0) & ~np.isfinite(found)
    causes = {
        "the auxiliary variable does not vary in the sample": without_spread,
        "the factor on the textbook variance is undefined": ~np.isfinite(found)
        & np.isfinite(blocks.sums.textbook),
    }
    touched = [by_domain(cause.astype(float), blocks.domain, blocks.domains) > 0 for cause in causes.values()]
    notes = np.select(touched, list(causes), "").tolist()
    return Solution(by_domain(found, blocks.domain, blocks.domains), estimate, notes, note)


def _wider_class(blocks: Blocks, variance: Variance) -> Floats:
    factor = FAMILIES[variance.family](blocks.u, blocks.v, variance.alpha or 0, variance.beta or 0)
    return blocks.sums.textbook * np.where(np.isfinite(blocks.v), factor, np.nan)


def _higher_level(blocks: Blocks, variance: Variance) -> Floats:
    sums, known = blocks.sums, blocks.known
    if variance.pair_weights == "ratio":  # (3.8), (4.15)
        return sums.low_level * blocks.v
    found = sums.low_level + np.where(known > 0, sums.mixed / sums.fourth * (known - sums.estimated), 0)
    return np.maximum(found, 0) if variance.non_negative else found


_VARIANCES: dict[str, Callable[[Blocks, Variance], Floats]] = {
    "textbook": lambda blocks, _: blocks.sums.textbook,  # (2.5), (4.7)
    "low-level": lambda blocks, _: blocks.sums.low_level,  # (2.1), (4.8)
    "wu": lambda blocks, variance: blocks.sums.textbook * blocks.u ** (variance.g or 0),  # (2.7), (4.10)
    "higher-level": _higher_level,  # (3.6), (4.14)
    "wider-class": _wider_class,  # (5.1)
}
