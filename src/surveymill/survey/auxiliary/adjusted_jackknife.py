"""Arnab and Arcos's estimators. Their bias-adjusted jackknife is (4.6), with Σp² estimated by Σπ/n²."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from surveymill.core.arrays import Floats, scale_rows, summing
from surveymill.core.rules import Rule
from surveymill.sampling.design import CERTAIN, Draws
from surveymill.sampling.quadratic_forms import Deviations, Form
from surveymill.sampling.schemes import random_groups
from surveymill.sampling.taylor import taylor_form
from surveymill.spec import Variance
from surveymill.spec.survey import Spec
from surveymill.survey.auxiliary import asok_sukhatme
from surveymill.survey.auxiliary.estimator import Estimator, Solution, Solver
from surveymill.survey.auxiliary.known import Known
from surveymill.survey.auxiliary.strata import Strata
from surveymill.survey.figures import LazyScores, Series
from surveymill.survey.variance.nonresponse import add_nonresponse
from surveymill.survey.variance.taylor import linearised
from surveymill.survey.wave import WeightedWave


class AdjustedJackknife(Estimator):
    def uncovered(self, spec: Spec) -> Iterator[str]:
        yield from super().uncovered(spec)
        if spec.calibration:
            yield "It is for the Horvitz-Thompson total, but the spec has [calibration]."
        if not spec.design.sizes:
            yield "It needs each stage's probabilities. Set design.probability or design.population_size."
        if not self.variance.fpc:
            yield "Its adjustment is a finite population correction. Remove fpc = false."

    def solver(self, wave: WeightedWave, series: Series, strata: Strata, known: Known | None) -> Solver:
        return partial(_adjusted, series)


class ApproximatedPairs(Estimator):
    """Linearisation with approximated joint probabilities. For a total it is their (2.6)."""

    def stratum_rules(self, strata: Strata) -> list[Rule]:
        return []

    def solver(self, wave: WeightedWave, series: Series, strata: Strata, known: Known | None) -> Solver:
        assert known
        design = asok_sukhatme.with_pairs(wave.design, known["sum_p2"], known["sum_p3"])
        return partial(_linearised, replace(series, waves={0: replace(series.waves[0], design=design)}))


def _linearised(series: Series) -> Solution:
    scores = LazyScores(series)
    found = linearised(series, scores)
    add_nonresponse(series, found)
    return Solution(found.variance[0], note=asok_sukhatme.NOTE)


def _adjusted(series: Series) -> Solution:
    """With z = Ŷ_i/π_i, the braces of (4.6) are Σ π (z - z̄)² - Σ σ̂²/π, a form in which no digits are lost.

    Σ σ̂²/π is the later stages' part of the linearisation variance, so that is reweighted. A PSU that is
    certain is outside the jackknife, and adds the variance of its later stages as it is.
    """
    figures = series.waves[0]
    design, scores, draws = figures.design, figures.scores(), figures.design.draws
    stratum = design.levels[0].number[draws.first_unit]
    jackknifed = (draws.stage == 1) & ~draws.lonely
    sum_p2 = np.bincount(stratum, jackknifed * draws.probability / draws.sizes[draws.stratum] ** 2)
    by_chance = design.levels[1].probability[draws.first_unit] < CERTAIN
    divisor = 1 - sum_p2[stratum] * by_chance

    stages = taylor_form(replace(design, pairs=None))
    adjustment = replace(stages, weight=np.where(jackknifed, -draws.probability, stages.weight) / divisor)
    found = adjustment.variance(scores)
    if jackknifed.any():
        found += _jackknife(draws.take(jackknifed), divisor[jackknifed], series.variance).variance(scores)
    return Solution(found)


def _jackknife(psus: Draws, divisor: Floats, variance: Variance) -> Form:
    """(3.1), stratum by stratum: n/(k-1) Σ m (mean of a group - mean of all)², for k groups of m PSUs.

    That form keeps the expectation of Theorem 3.1 where the groups cannot be of one size.
    """
    group = np.arange(len(psus))
    if variance.groups:
        dealt = random_groups(psus, variance.groups, variance.seed)
        group = np.unique(psus.stratum * variance.groups + dealt, return_inverse=True)[1]
    _, first, m = np.unique(group, return_index=True, return_counts=True)
    stratum = psus.stratum[first]
    group_means = scale_rows(summing(group, len(m)) @ psus.members, 1 / m)
    means = scale_rows(summing(psus.stratum, len(psus.sizes)) @ psus.members, 1 / psus.sizes)
    deviations = Deviations(group_means, means, stratum)
    weight = m * (psus.sizes / (np.bincount(stratum) - 1))[stratum] / divisor[first]
    return Form(deviations, deviations, weight)
