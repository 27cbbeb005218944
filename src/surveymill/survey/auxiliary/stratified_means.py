"""Means of a stratified sample that use a known auxiliary variable.

The combined ones are of Singh, Horn and Yu (1998), section 4. The separate regression estimator has the
variance estimators of Gupta and Shabbir (2010).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from surveymill.core.arrays import Floats, Ints
from surveymill.core.columns import Column
from surveymill.core.database import query
from surveymill.core.rules import Rule
from surveymill.spec import GENERAL_METHODS, Variance
from surveymill.spec.survey import Spec
from surveymill.survey.auxiliary import higher_level
from surveymill.survey.auxiliary.estimator import Estimator, Solution, Solver
from surveymill.survey.auxiliary.higher_level import Blocks, TermSums
from surveymill.survey.auxiliary.known import Known
from surveymill.survey.auxiliary.strata import Strata, by_domain, place_in
from surveymill.survey.figures import Series
from surveymill.survey.wave import ValidWave, WeightedWave


class CombinedRegressionMean(Estimator):
    alternatives = (
        'The statistic "mean" with [calibration] suits any design, by these methods: '
        + ", ".join(GENERAL_METHODS)
        + "."
    )
    uses_auxiliary = True

    def uncovered(self, spec: Spec) -> Iterator[str]:
        yield from super().uncovered(spec)
        yield from self._uncovered_method()
        if len(spec.design.clusters) > 1 or not spec.design.population_size:
            yield "It needs a one-stage (stratified) simple random sample, with design.population_size."
        if spec.calibration:
            yield "It adjusts the design weights itself, but the spec has [calibration]."

    def auxiliary(self, wave: ValidWave) -> Column:
        assert wave.spec.auxiliary
        return wave.table.column(wave.spec.auxiliary.variable or "", "auxiliary.variable")

    def solver(self, wave: WeightedWave, series: Series, strata: Strata, known: Known | None) -> Solver:
        assert known
        y = wave.table.column(self.estimate.variable or "", "variable")
        return partial(
            self._solve, regressions(strata, strata.shared(y, lambda: stratum_sums(strata, y)), known, series)
        )

    def _uncovered_method(self) -> Iterable[str]:
        return higher_level.uncovered(self.variance)

    def _solve(self, strata: "Regressions") -> Solution:
        return combined(strata, strata.sums["mean_x"], self.variance)


class CombinedRatioMean(CombinedRegressionMean):
    def _solve(self, strata: "Regressions") -> Solution:
        return combined(strata, np.ones(len(strata.n)), self.variance)


class SeparateRegressionMean(CombinedRegressionMean):
    def stratum_rules(self, strata: Strata) -> list[Rule]:
        too_few = "sampled < least(3, population) and domain_key != 'out'"
        problem = f"a line fits fewer than three units exactly, so {self.subject} has no variance"
        rule = strata.rule("three units a stratum", too_few, problem, f"Merge strata. {self.alternatives}")
        return [*super().stratum_rules(strata), rule]

    def _uncovered_method(self) -> Iterable[str]:
        return ()

    def _solve(self, strata: "Regressions") -> Solution:
        return separate(strata, self.variance)


@dataclass(frozen=True)
class Regressions:
    """Every array has an entry for each stratum."""

    sums: dict[str, Floats]  # the columns of stratum_regressions.sql
    n: Floats
    share: Floats  # W_h, within the stratum's domain
    weight: Floats  # D_h = W_h² (1 - f_h) / n_h
    known_mean: Floats
    known_variance: Floats  # zero if the method has no use for it
    domain: Ints
    domains: int

    def total(self, values: Floats) -> Floats:
        """For each domain, the sum over its strata."""
        return by_domain(values, self.domain, self.domains)

    def sample_variance(self, squares: Floats) -> Floats:
        return squares / np.maximum(self.n - 1, 1)


def stratum_sums(strata: Strata, y: Column) -> dict[str, Floats]:
    wave = strata.wave
    assert strata.x
    select = query(
        "survey/auxiliary/stratum_regressions",
        wave=wave.cells.with_design_weights,
        **wave.units.fragments,
        x=strata.x.number(),
        y=y.number(),
    )
    return wave.db.arrays(select)


def regressions(strata: Strata, sums: dict[str, Floats], known: Known, series: Series) -> Regressions:
    variance, domains = series.variance, series.waves[0].domains
    domain = place_in(domains, strata["domain_key"])
    n, size = strata["sampled"].astype(float), strata["population"]
    share = size / np.bincount(domain + 1, size)[domain + 1]
    needs_variance = variance.method not in ("textbook", "low-level") and variance.g is None
    return Regressions(
        sums,
        n,
        share,
        share**2 * strata.correction(variance.fpc) / n * (n > 1),
        known["mean"],
        known["variance"] if needs_variance else np.zeros(len(n)),
        domain,
        len(domains),
    )


def combined(strata: Regressions, qx: Floats, variance: Variance) -> Solution:
    """`qx` is each stratum's q times its mean of x: 1 gives the ratio estimator."""
    x, y, share, domain = strata.sums["mean_x"], strata.sums["mean_y"], strata.share, strata.domain
    known, estimated = strata.total(share * strata.known_mean), strata.total(share * x)
    squares = strata.total(share * qx * x)
    slope = strata.total(share * qx * y) / squares
    estimate = strata.total(share * y) + slope * (known - estimated)  # (4.5)
    g = 1 + qx * ((known - estimated) / squares)[domain]  # (4.6), over W_h

    off_slope = (slope[domain] - strata.sums["slope"]) ** 2 * strata.sums["x2"]
    s2_e = strata.sample_variance(strata.sums["r2"] + off_slope)
    s2_x = strata.sample_variance(strata.sums["x2"])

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
