"""Find the figures whose usual interval is likely to be too short.

The limits were chosen by simulation, so that few samples miss unflagged where these faults are present, and
few are flagged where they are not. benchmarks/survey_coverage.py measures both.
"""

from dataclasses import replace
from typing import Self

import numpy as np
import scipy

from surveymill.core.arrays import Flags, Floats, blocks, scale_rows, summing
from surveymill.sampling.intervals import t_quantile
from surveymill.sampling.quadratic_forms import Deviations, Form, Scores
from surveymill.sampling.taylor import stratum_variances, taylor_form
from surveymill.survey.figures import Figures, Series

THIN_STRATA = (
    "strata of few PSUs hold much of the variance, so the interval may be too short: set variance.df to "
    '"satterthwaite", or merge them'
)
HIGH_LEVERAGE = (
    "the sample is small for its controls, so the interval may be too short: set variance.residuals to "
    '"leverage", or use the jackknife'
)
_THIN, _FEW = 3, 5  # PSUs in a stratum
_MOST_EXTRA_MISSES = 0.08
_HARMLESS_LEVERAGE, _HIGH_MEAN_LEVERAGE, _ENOUGH_FOR_A_MEAN, _MOST_UNDERSTATED = 0.07, 0.06, 30, 1.075
_MOST_NUMBERS = 30_000_000


def has_thin_strata(figures: Figures) -> bool:
    sizes = figures.design.psus.sizes
    return bool(((sizes > 1) & (sizes <= _FEW)).any())


def thin_strata(series: Series, figures: Figures, scores: Scores, variance: Floats, df: Floats) -> Flags:
    """Whether a figure's variance rests on far fewer degrees of freedom than its interval assumes.

    One thin stratum may show a variance out of all proportion to the others'. But the samples that miss are
    those in which its PSUs happen to be alike, so their sheer size counts too.
    """
    psus, fpc = figures.design.psus, series.variance.fpc
    n, terms = psus.sizes[psus.stratum], Deviations.uncentred(psus.members)
    size = Form(terms, terms, (1 - psus.probability * fpc) * (n > 1)).variance(scores)
    few = psus.take((n > 1) & (n <= _FEW))
    correction, own_df, is_thin = 1 - few.probability * fpc, few.sizes - 1, few.sizes <= _THIN
    by_stratum = summing(few.stratum, len(own_df))
    top, top_df, squares, largest, largest_n = np.zeros((5, len(variance)))
    for block, totals in scores.summed(few.members):
        variances = (
            stratum_variances(few, correction * (1 + 1 / own_df[few.stratum]), totals) * is_thin[:, None]
        )
        top[block], top_df[block] = variances.max(axis=0), own_df[variances.argmax(axis=0)]
        sizes = by_stratum @ (correction[:, None] * totals**2)
        squares[block], sizes = (1 / own_df) @ sizes**2, sizes * is_thin[:, None]
        largest[block], largest_n[block] = sizes.max(axis=0), few.sizes[sizes.argmax(axis=0)]
    holds = (by_stratum @ few.members @ figures.rows_by_unit > 0).astype(float)
    count, thin_df = ((is_thin * weight @ holds)[figures.domain_of_figure] for weight in (1, own_df))
    with np.errstate(all="ignore"):
        share = np.minimum(top / variance, 1 - 1e-12)
        chance = count * scipy.special.fdtrc(
            top_df, df - top_df, share / top_df / ((1 - share) / (df - top_df))
        )
        has_giants = (largest > 0.12 * size) & (largest / largest_n > 3 * (size - largest) / df)
        # Where most strata are thin, one of them is often large by luck alone.
        among_few, among_many = (share > 0.2) & (chance < 0.03) | has_giants, (share > 0.6) & (chance < 0.003)
        stands_out = np.where(thin_df <= df / 4, among_few, among_many)
        misses = 2 * scipy.special.stdtr(size**2 / squares, -t_quantile(df, series.confidence))
    too_large = misses > 1 - series.confidence + _MOST_EXTRA_MISSES
    return np.asarray((stands_out & (df > 2 * top_df + 1)) | too_large)


class Leverage:
    """How far each PSU draws the calibration towards itself, which hides that much of its own residual."""

    def __init__(self, figures: Figures, fpc: bool, of_psu: Floats) -> None:
        design, self.of_psu = replace(figures.design, pairs=None), of_psu
        self.plain = taylor_form(design, fpc)
        of_term = np.zeros(len(self.plain.weight))
        of_term[design.draws.reach == 1 if fpc else slice(None)] = np.minimum(of_psu, 0.9)
        self.corrected = Form(self.plain.left, self.plain.right, self.plain.weight / (1 - of_term) ** 2)

    @classmethod
    def of(cls, figures: Figures, fpc: bool) -> Self | None:
        """None where no PSU has enough to matter. The means of the strata cost no more than their df."""
        weighting, psus = figures.weighting, figures.design.psus
        if not (weighting and (calibrator := weighting.calibrator) and len(psus)):
            return None
        x = scale_rows(calibrator.equations.x, np.sqrt(calibrator.q))
        if len(psus) * x.shape[1] > _MOST_NUMBERS and x.shape[1] < len(psus) / 100:
            return None
        weights = psus.members @ weighting.calibrated_weights
        totals, size, by_stratum = weights @ x, weights.sum(axis=1), summing(psus.stratum, len(psus.sizes))
        means = scale_rows(by_stratum @ totals, 1 / np.maximum(by_stratum @ size, 1e-300))
        of_psu = np.zeros(len(psus))
        for block in blocks(*totals.shape):
            centred = totals[block].toarray() - size[block, None] * means[psus.stratum[block]].toarray()
            of_psu[block] = calibrator.leverages(centred.astype(float)) / np.maximum(size[block], 1e-300)
        return cls(figures, fpc, of_psu) if of_psu.max() >= _HARMLESS_LEVERAGE else None

    def is_high(self, figures: Figures, scores: Scores) -> Flags:
        holds = (figures.design.psus.members @ figures.rows_by_unit > 0).astype(float)
        count = holds.sum(axis=0)
        on_average = (self.of_psu @ holds >= _HIGH_MEAN_LEVERAGE * count) & (count >= _ENOUGH_FOR_A_MEAN)
        understated = self.corrected.variance(scores) > _MOST_UNDERSTATED**2 * self.plain.variance(scores)
        return np.asarray(understated | on_average[figures.domain_of_figure])
