"""A wave's figures with their errors. An error that the sample cannot measure is left empty, never 0."""

from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints
from surveymill.sampling import intervals
from surveymill.survey.figures import Figures, Series
from surveymill.survey.variance.degrees_of_freedom import level_df
from surveymill.survey.variance.precision import Precision

_ALL_ALIKE = "the sample has no case, or only equal values, so an se of 0 does not make the figure exact"
_NOISE = 1e-10


@dataclass(frozen=True)
class MeasureColumn:
    """One measure of every figure."""

    estimate: Floats
    variance: Floats
    se: Floats
    low: Floats
    high: Floats
    df: Floats
    n: Ints
    in_one_psu: Flags
    incomplete: Flags
    doubts: dict[str, Flags]


def level_column(series: Series, precision: Precision, lag: int) -> MeasureColumn:
    figures, variance, df = series.waves[lag], precision.variance[lag], level_df(series, precision, lag)
    statistic, estimate = figures.statistic, figures.estimate
    t = intervals.t_quantile(df, series.confidence)
    root = intervals.standard_error(variance, np.ones_like(estimate) if statistic.has_pivot else estimate)
    psus, has_certain = _support(figures)
    is_census = (psus == 0) & (root == 0)
    se, low, high = statistic.spread(root, t)
    if statistic.has_pivot:  # The largest value of a census is known.
        se = np.where(is_census, 0.0, se)
        low, high = (np.where(is_census, estimate + 0 * t, end) for end in (low, high))
    # Within one PSU only a total varies from PSU to PSU, and it may still be averaged away as lonely.
    unvaried = (root == 0) & (estimate != 0) & (figures.weighting is None) if figures.is_total else True
    in_one_psu = (psus == 1) & ~has_certain & unvaried | precision.unmeasured.get(lag, False)
    all_alike = _all_alike(
        figures, (se == 0) & (root == 0) & ~is_census & ~in_one_psu, precision.scatter.get(lag)
    )
    low, high = (np.where(all_alike, np.nan, end) for end in (low, high))
    if statistic.is_share and series.estimate.interval == "korn-graubard":
        low, high = intervals.korn_graubard_interval(estimate, se, df, figures.n, series.confidence)
    elif statistic.is_share:
        low, high = intervals.logit_interval(estimate, se, t)
    se, low, high = (np.where(in_one_psu, np.nan, values) for values in (se, low, high))
    # A figure that is known exactly raises no doubt, but a census with imputed values is not.
    is_exact = (se == 0) & ~is_census
    doubts = {reason: found & ~is_exact & ~np.isnan(se) for reason, found in precision.doubts[lag].items()}
    incomplete = (
        np.zeros(len(df), dtype=bool)
        if figures.incomplete is None
        else figures.incomplete[figures.domain_of_figure]
    )
    return MeasureColumn(
        estimate,
        variance,
        se,
        low,
        high,
        df,
        figures.n,
        in_one_psu,
        incomplete,
        doubts | {_ALL_ALIKE: all_alike},
    )


def _support(figures: Figures) -> tuple[Ints, Flags]:
    """For each figure, how many PSUs drawn by chance hold its rows, and whether it has other rows too."""
    design, rows = figures.design, figures.rows_by_unit
    if design.pooled_rows:
        return figures.n, np.zeros(len(figures.n), dtype=bool)
    by_chance = ~(design.psus.lonely & (design.spec.lonely_psu == "certainty"))
    is_certain = ~np.append(by_chance, False)[design.psu_of_unit]
    psus = figures.domain_df + 2  # Where there is a degree of freedom, the exact number does not matter.
    if len(unclear := np.flatnonzero(figures.domain_df == 0)):
        psus[unclear] = (design.psus.members @ rows[:, unclear])[by_chance].count_nonzero(axis=0)
    has_certain = is_certain @ rows > 0 if is_certain.any() else np.zeros(len(psus), dtype=bool)
    return psus[figures.domain_of_figure], has_certain[figures.domain_of_figure]


def _all_alike(figures: Figures, has_no_error: Flags, scatter: Floats | None) -> Flags:
    """Whether the rows themselves show no variation, as against a design or controls that remove it."""
    if not has_no_error.any() or len(figures.sums) != len(figures.statistic.totals):
        return np.zeros_like(has_no_error)
    if scatter is None:
        scatter = abs(figures.statistic.linearise([sums.by_unit for sums in figures.sums])).sum(axis=0)
    return np.asarray(has_no_error & (scatter <= _NOISE * np.abs(figures.estimate)))
