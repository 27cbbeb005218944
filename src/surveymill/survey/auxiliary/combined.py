"""A mean with calibrated stratum weights: Singh, Horn and Yu (1998), section 4."""

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.spec.variance import Variance
from surveymill.survey.auxiliary import higher_level
from surveymill.survey.auxiliary.higher_level import Blocks, TermSums
from surveymill.survey.auxiliary.job import Solution
from surveymill.survey.auxiliary.regressions import Regressions


def combined(strata: Regressions, is_ratio: bool, variance: Variance) -> Solution:
    x, y, share, domain = strata.sums["mean_x"], strata.sums["mean_y"], strata.share, strata.domain
    qx = np.ones_like(x) if is_ratio else x
    known, estimated = strata.total(share * strata.known_mean), strata.total(share * x)
    squares = strata.total(share * qx * x)
    slope = strata.total(share * qx * y) / squares
    estimate = strata.total(share * y) + slope * (known - estimated)  # (4.5)
    g = 1 + qx * ((known - estimated) / squares)[domain]  # (4.6), over W_h

    off_slope = (slope[domain] - strata.sums["slope"]) ** 2 * strata.sums["x2"]
    s2_e, s2_x = (
        strata.sample_variance(strata.sums["r2"] + off_slope),
        strata.sample_variance(strata.sums["x2"]),
    )

    def sums_below(limit: Floats) -> TermSums:
        weight = np.where(s2_x <= limit[domain], strata.weight, 0)
        widest = np.zeros(strata.domains + 1)
        np.maximum.at(widest, domain, s2_x * (weight > 0))
        terms = (s2_e, g**2 * s2_e, s2_x, g**2 * s2_e * s2_x, s2_x**2)
        textbook, low_level, of_x, mixed, fourth = (strata.total(weight * term) for term in terms)
        return TermSums(textbook, low_level, of_x, mixed, fourth, widest[:-1])

    sums = sums_below(np.full(strata.domains, np.inf))
    known_variance = strata.total(strata.weight * strata.known_variance)
    if variance.non_negative and variance.pair_weights == "unit":
        sums = higher_level.non_negative(sums, known_variance, sums_below)
    blocks = Blocks(sums, known / estimated, known_variance, np.arange(strata.domains), strata.domains)
    return higher_level.solve(blocks, variance, estimate)
