"""The variance of nonresponse that a finite population correction would take away.

Nonresponse is a further phase of sampling. The design's formula holds its variance only in so far as the
sample is a small part of the population, and not at all in a take-all stratum. What is lost is Shao and
Steel's (1999) second term, here Σ λ (1 - 1/f) r/(r - 1) e² over the respondents. f is the factor of a class
with r respondents, e a weighted residual from its mean, and λ the share that the design's formula loses.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from surveymill.core.arrays import Floats, Ints, Sparse, summing
from surveymill.sampling.design import Design
from surveymill.sampling.quadratic_forms import Deviations, Form, Scores
from surveymill.sampling.schemes import SCHEMES
from surveymill.spec import Variance
from surveymill.survey.figures import Figures, Series
from surveymill.survey.variance.precision import Precision, add_term

_LONE_RESPONDENT = (
    "a nonresponse class has one respondent, so the se misses its variance: merge it with another class"
)


@dataclass(frozen=True)
class ResponseUnits:
    """What responds as a whole: the last-stage clusters if none responds in part, and else the rows."""

    members: Sparse  # response units × units
    key: Ints
    response_class: Ints
    responds: Floats  # 1 or 0
    weight: Floats  # on e²; 0 for a nonrespondent
    in_class: Ints  # r

    @classmethod
    def of(cls, figures: Figures, variance: Variance) -> Self | None:
        design, weighting = figures.design, figures.weighting
        if not (weighting and weighting.response and design.spec.sizes and variance.facts.uses_design):
            return None
        classes, pairs = weighting.response, weighting.unit_weights.tocoo()
        factor, response_class = np.zeros(design.units), np.zeros(design.units, dtype=np.int64)
        factor[pairs.row] = classes.factors["nonresponse"][pairs.col]
        response_class[pairs.row] = classes.class_of_cell[pairs.col]
        clusters = design.levels[design.stages]
        first = np.flatnonzero(np.diff(clusters.number, prepend=-1))
        level = clusters if np.array_equal(factor[first][clusters.number], factor) else design.levels[-1]
        first = np.flatnonzero(np.diff(level.number, prepend=-1))
        factor, response_class = factor[first], response_class[first]
        responds = (factor > 0).astype(float)
        r = np.bincount(response_class, responds)[response_class]
        weight = (
            lost_share(design, variance)[first] * (1 - 1 / np.maximum(factor, 1)) * r / np.maximum(r - 1, 1)
        )
        members = summing(level.number, len(first))
        return cls(members, level.key[first], response_class, responds, weight, r) if weight.any() else None

    def form_with(self, other: "ResponseUnits") -> Form:
        """The covariance with another wave, in so far as the same units respond in both."""
        if other is self:
            terms = Deviations.uncentred(self.members)
            return Form(terms, terms, self.weight)
        _, ours, theirs = np.intersect1d(self.key, other.key, return_indices=True)
        one, another, group = self.responds[ours], other.responds[theirs], self.response_class[ours]
        n, r1, r2, both = (np.bincount(group, counted) for counted in (None, one, another, one * another))
        with np.errstate(all="ignore"):
            alike = (1 - r1 * r2 / (n * both)) / np.sqrt((1 - r1 / n) * (1 - r2 / n))
        alike = np.clip(np.where(np.isfinite(alike), alike, 0), -1, 1)
        left, right = Deviations.uncentred(self.members[ours]), Deviations.uncentred(other.members[theirs])
        return Form(left, right, alike[group] * np.sqrt(self.weight[ours] * other.weight[theirs]))


def lost_share(design: Design, variance: Variance) -> Floats:
    """λ for each unit. Linearisation corrects every stage, and replicates only the first."""
    psus, scheme = design.psus, SCHEMES.get(variance.method)
    taken_as_certain = psus.lonely & (design.spec.lonely_psu == "certainty")
    corrects = variance.fpc and not (scheme and scheme.fpc_note)
    lost = np.append(np.where(taken_as_certain, 1, psus.probability * corrects), 1)[design.psu_of_unit]
    if variance.facts.linearises and variance.fpc and design.spec.sizes:
        overall = np.prod([level.probability for level in design.levels[1 : design.stages + 1]], axis=0)
        lost *= overall / np.append(psus.probability, 1)[design.psu_of_unit]
    return np.asarray(lost)


def add_nonresponse(series: Series, precision: Precision) -> dict[int, Floats]:
    """Add the term to every variance and covariance, and return it for each wave."""
    units = {
        lag: found for lag, one in series.waves.items() if (found := ResponseUnits.of(one, series.variance))
    }
    if not units:
        return {}
    residuals = {lag: _within_classes(series, lag) for lag in units}
    added = add_term(series, precision, residuals, lambda a, b: units[a].form_with(units[b]))
    for lag, one in units.items():
        _judge_respondents(series.waves[lag], one, precision, lag)
    return added


def _within_classes(series: Series, lag: int) -> Scores:
    weighting = series.waves[lag].weighting
    assert weighting
    found = replace(series.waves[lag].scores(), basis=weighting.basis_within_classes)
    return weighting.with_leverage(found) if series.with_leverage else found


def _judge_respondents(figures: Figures, units: ResponseUnits, precision: Precision, lag: int) -> None:
    counts = units.weight > 0
    held = (units.members @ figures.rows_by_unit)[counts]
    by_class = summing(units.response_class[counts], units.response_class.max() + 1) @ held
    precision.respondent_df[lag] = held.count_nonzero(axis=0) - by_class.count_nonzero(axis=0)
    lone = (units.in_class[counts] == 1) @ held > 0
    precision.doubts[lag][_LONE_RESPONDENT] = lone[figures.domain_of_figure]
