"""What follows a method's own variance, whether it linearises or replicates."""

import numpy as np

from surveymill.sampling.taylor import satterthwaite_terms
from surveymill.survey.figures import LazyScores, Series
from surveymill.survey.variance.caution import THIN_STRATA, has_thin_strata, thin_strata
from surveymill.survey.variance.degrees_of_freedom import level_df
from surveymill.survey.variance.nonresponse import add_nonresponse
from surveymill.survey.variance.precision import Precision


def refined(series: Series, precision: Precision, scores: LazyScores) -> Precision:
    """With the variance of nonresponse, and with Satterthwaite's df or else a caution where it is needed."""
    added = add_nonresponse(series, precision, scores)
    for lag, figures in series.waves.items():
        if series.variance.df == "satterthwaite":
            variance, squares = satterthwaite_terms(figures.design, series.variance.fpc, scores[lag])
            variance = variance + added.get(lag, 0)
            precision.effective_df[lag] = variance**2 / np.where(squares > 0, squares, np.nan)
        elif series.variance.facts.uses_design and has_thin_strata(figures):
            df = level_df(series, precision, lag)
            found = thin_strata(series, figures, scores[lag], precision.variance[lag], df)
            precision.doubts[lag][THIN_STRATA] = found
    return precision
