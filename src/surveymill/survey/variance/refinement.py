"""What follows a method's own variance, whether it linearises or replicates."""

import numpy as np

from surveymill.sampling.taylor import satterthwaite_terms
from surveymill.survey.figures import LazyScores, Series
from surveymill.survey.variance.caution import THIN_STRATA, has_thin_strata, thin_strata
from surveymill.survey.variance.degrees_of_freedom import level_df
from surveymill.survey.variance.imputation import add_imputation
from surveymill.survey.variance.nonresponse import add_nonresponse
from surveymill.survey.variance.precision import Precision


def refined(series: Series, precision: Precision, scores: LazyScores) -> Precision:
    """With the variance of nonresponse and imputation, and Satterthwaite's df or else a caution."""
    added = [add_nonresponse(series, precision), *add_imputation(series, precision)]
    for lag, figures in series.waves.items():
        if series.variance.df == "satterthwaite":
            variance, squares = satterthwaite_terms(figures.design, series.variance.fpc, scores[lag])
            variance = variance + sum(term.get(lag, 0) for term in added)
            precision.effective_df[lag] = variance**2 / np.where(squares > 0, squares, np.nan)
        elif series.variance.facts.uses_design and has_thin_strata(figures):
            df = level_df(series, precision, lag)
            found = thin_strata(series, figures, scores[lag], precision.variance[lag], df)
            precision.doubts[lag][THIN_STRATA] = found & (precision.variance[lag] > 0)
    return precision
