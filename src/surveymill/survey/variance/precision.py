"""What a variance method finds, before it becomes rows."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints
from surveymill.sampling.quadratic_forms import Form, Scores
from surveymill.survey.figures import Series


@dataclass
class Precision:
    """What a variance method found for a series. Whatever is by lag is in that wave's own order."""

    variance: dict[int, Floats]
    correlation: dict[tuple[int, int], Floats] = field(default_factory=dict)
    of_comparison: dict[str, Floats] = field(default_factory=dict)  # by measure, where found directly
    df: dict[int, int] = field(default_factory=dict)  # where it does not follow from the design
    matrix: Floats | None = None  # of lag 0, if the series wants it
    paired: bool = False  # whether the waves share their replicates
    notes: dict[str, list[str]] = field(default_factory=dict)  # by measure, for each figure
    note: str = ""
    unmeasured: dict[int, Flags] = field(default_factory=dict)  # a variance that is 0 for want of data
    scatter: dict[int, Floats] = field(default_factory=dict)  # see `StreamedTotals`
    effective_df: dict[int, Floats] = field(default_factory=dict)  # Satterthwaite's
    respondent_df: dict[int, Ints] = field(default_factory=dict)  # of each domain's variance from nonresponse
    # Why some figures' intervals are likely to be too short, with the remedy.
    doubts: dict[int, dict[str, Flags]] = field(default_factory=lambda: defaultdict(dict))


def correlation(covariance: Floats, one: Floats, other: Floats) -> Floats:
    product = one * other
    return covariance / np.sqrt(np.where(product > 0, product, np.inf))


def add_term(
    series: Series, precision: Precision, scores: Mapping[int, Scores], form: Callable[[int, int], Form]
) -> dict[int, Floats]:
    """Add a further source of error to every variance and covariance, and return its variance in each wave.

    `scores` has the waves that it touches, and `form` gives its covariance between two of them.
    """
    added = {lag: form(lag, lag).variance(own) for lag, own in scores.items()}
    shared = {(lag, lag): series.aligned(lag, term, 0) for lag, term in added.items()}
    for a, b in series.covarying:
        if a in scores and b in scores:
            shared[a, b] = shared[b, a] = series.covariance(form(a, b), scores, a, b)
    before = {lag: series.aligned(lag, variance) for lag, variance in precision.variance.items()}
    for a, b in series.covarying:
        covariance = precision.correlation.get((a, b), 0) * np.sqrt(np.abs(before[a] * before[b]))
        after = (before[lag] + shared.get((lag, lag), 0) for lag in (a, b))
        precision.correlation[a, b] = correlation(covariance + shared.get((a, b), 0), *after)
    for comparison in series.comparisons:
        if comparison.measure in precision.of_comparison:
            values = series.by_lag(comparison, lambda lag: series.waves[lag].estimate)
            slopes = dict(zip(comparison.lags, comparison.slopes(values), strict=True))
            terms = (
                slopes[a] * slopes[b] * term for (a, b), term in shared.items() if a in slopes and b in slopes
            )
            precision.of_comparison[comparison.measure] += sum(terms)
    if precision.matrix is not None and 0 in scores:
        precision.matrix += form(0, 0).matrix(scores[0])
    for lag, term in added.items():
        precision.variance[lag] = precision.variance[lag] + term
    return added
