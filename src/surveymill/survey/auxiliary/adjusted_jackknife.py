"""Arnab and Arcos's bias-adjusted jackknife of a total: (4.6), with Σp² estimated by Σπ/n²."""

from dataclasses import replace

import numpy as np

from surveymill.core.arrays import Floats, scale_rows, summing
from surveymill.sampling.design import CERTAIN, Draws
from surveymill.sampling.quadratic_forms import Deviations, Form
from surveymill.sampling.schemes import random_groups
from surveymill.sampling.taylor import taylor_form
from surveymill.spec.variance import Variance
from surveymill.survey.auxiliary.job import Solution
from surveymill.survey.figures import Series


def adjusted_jackknife(series: Series) -> Solution:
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
