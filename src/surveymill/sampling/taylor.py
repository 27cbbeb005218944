"""The linearisation variance of a stratified multi-stage design, and its covariance with another wave."""

from dataclasses import astuple

import numpy as np
from scipy.sparse import csr_array, vstack

from surveymill.core.arrays import Floats, scale_rows, summing
from surveymill.core.errors import InputError
from surveymill.sampling.design import Design, Draws
from surveymill.sampling.quadratic_forms import Deviations, Form, Scores


def taylor_form(design: Design, fpc: bool = True) -> Form:
    """Σ reach × n/(n-1) × (1-π)(z - z̄)² over the draws of every stage.

    This is Särndal, Swensson and Wretman (1992, ch. 4) under simple random sampling, and Brewer's
    approximation under unequal probabilities. Known joint probabilities replace the first stage by
    Yates and Grundy's (1953) sum over pairs.
    """
    draws, deviations, weight = _stages(design, fpc)
    if fpc and (pairs := design.pairs):
        weight = np.where((draws.stage == 1) & ~draws.lonely, 0, weight)
        product = draws.probability[pairs.first] * draws.probability[pairs.second]
        weight = np.concatenate([weight, (product / pairs.probability - 1) * design.lonely_inflation])
        deviations = Deviations(
            vstack(
                [deviations.totals, draws.members[pairs.first] - draws.members[pairs.second]], format="csr"
            ),
            vstack([deviations.centres, csr_array((1, design.units))], format="csr"),
            np.concatenate([deviations.centre_of, np.full(len(product), deviations.centres.shape[0])]),
        )
    return Form(deviations, deviations, weight)


def has_overlap_form(one: Design, other: Design) -> bool:
    """Yates and Grundy's form carries over only to another wave of the very same sample."""
    if not one.pairs or not other.pairs:
        return True
    parts = ((one.draws.key, other.draws.key), (one.draws.probability, other.draws.probability))
    same_pairs = np.array_equal(astuple(one.pairs), astuple(other.pairs))
    return same_pairs and all(np.array_equal(*part) for part in parts)


def overlap_form(one: Design, other: Design, fpc: bool = True) -> Form:
    """The covariance of two waves, from the draws that both hold.

    With the same draws in both, this is the variance formula with products for squares. Where some rotate,
    each stratum adds a term for the contrast between the common draws and the rest. That term makes the
    estimator unbiased at any sample size, while the correlation stays between -1 and 1.
    docs/reference/methods.md gives the formula.
    """
    if fpc and not has_overlap_form(one, other):
        raise InputError(
            f"The samples of {one.source} and {other.source} overlap in part, and joint probabilities do not "
            "give their covariance.\nRemove design.joint_probabilities, to use Brewer's approximation."
        )
    if fpc and one.pairs:
        first_form, second_form = taylor_form(one), taylor_form(other)
        return Form(first_form.left, second_form.left, first_form.weight)
    (left, left_terms, left_weight) = _stages(one, fpc)
    (right, right_terms, right_weight) = _stages(other, fpc)
    if np.array_equal(left.key, right.key) and np.array_equal(left.stratum, right.stratum):
        return Form(left_terms, right_terms, np.sqrt(left_weight * right_weight))
    _, in_left, in_right = np.intersect1d(left.key, right.key, return_indices=True)
    strata = left.stratum[in_left] * len(right.sizes) + right.stratum[in_right]
    _, first, group, common = np.unique(strata, return_index=True, return_inverse=True, return_counts=True)
    n_left, n_right = left.sizes[left.stratum[in_left[first]]], right.sizes[right.stratum[in_right[first]]]

    weight = np.sqrt(left_weight[in_left] * right_weight[in_right])
    if fpc:
        # Tam (1984): under rotation the finite population correction is 1 - f n/n_common, not 1 - f.
        fraction = np.sqrt(left.probability[in_left] * right.probability[in_right])
        rotation = (np.sqrt(n_left * n_right) / common)[group]
        weight *= np.maximum((1 - fraction * rotation) / (1 - fraction), -1)
    rest = (n_left - common) * (n_right - common)
    contrast = np.where(rest > 0, np.sqrt(n_left * n_right / np.maximum(rest, 1)) - 1, 0)
    mean_of_common = summing(group, len(common), 1 / common[group])

    def common_terms(terms: Deviations, places: np.ndarray) -> Deviations:
        totals, centre_of = terms.totals[places], terms.centre_of[places]
        with_means = vstack([totals, mean_of_common @ totals], format="csr")
        return Deviations(with_means, terms.centres, np.concatenate([centre_of, centre_of[first]]))

    weight = np.concatenate([weight, np.bincount(group, weight, len(common)) * contrast])
    return Form(common_terms(left_terms, in_left), common_terms(right_terms, in_right), weight)


def stratum_variances(draws: Draws, weight: Floats, totals: Floats) -> Floats:
    """Strata × estimates of Σ weight (z - z̄)², from draws × estimates of z."""
    by_stratum = summing(draws.stratum, len(draws.sizes))
    means = by_stratum @ totals / draws.sizes[:, None]
    return np.asarray(by_stratum @ (weight[:, None] * (totals - means[draws.stratum]) ** 2))


def satterthwaite_terms(design: Design, fpc: bool, scores: Scores) -> tuple[Floats, Floats]:
    """Σ v and Σ v²/(n - 1) over the strata of every stage, for each estimate: Satterthwaite (1946), (7)."""
    draws, _, weight = _stages(design, fpc)
    sums = np.zeros((2, scores.direct.shape[1]))
    for block, totals in scores.summed(draws.members):
        variances = stratum_variances(draws, weight, totals)
        sums[:, block] = variances.sum(axis=0), (1 / np.maximum(draws.sizes - 1, 1)) @ variances**2
    return sums[0], sums[1]


def _stages(design: Design, fpc: bool) -> tuple[Draws, Deviations, Floats]:
    draws = design.draws if fpc else design.psus
    n = draws.sizes[draws.stratum]
    weight = draws.reach * (1 - draws.probability * fpc) * n / np.maximum(n - 1, 1)
    means = scale_rows(summing(draws.stratum, len(draws.sizes)) @ draws.members, 1 / draws.sizes)
    centre_of, primary = draws.stratum, draws.reach == 1
    # A lonely draw equals its stratum's mean, so it adds nothing unless the policy says otherwise.
    if design.spec.lonely_psu == "adjust" and (draws.lonely & primary).any():
        centre_of = np.where(draws.lonely & primary, len(draws.sizes), centre_of)
        mean_of_all = csr_array(np.full((1, design.units), 1 / design.psu_count))
        means = vstack([means, mean_of_all], format="csr")
    elif design.spec.lonely_psu == "average":
        weight = weight * np.where(primary, design.lonely_inflation, _later_stage_inflation(draws))
    return draws, Deviations(draws.members, means, centre_of), weight


def _later_stage_inflation(draws: Draws) -> Floats:
    """Give each cluster with a lone unit the mean variance of the other clusters of its stage."""
    first = draws.starts[draws.reach[draws.starts] < 1]
    stages = int(draws.stage.max(initial=0)) + 1
    clusters = np.bincount(draws.stage[first], minlength=stages)
    estimable = np.bincount(draws.stage[first], ~draws.lonely[first], stages)
    return np.asarray((clusters / np.maximum(estimable, 1))[draws.stage])
