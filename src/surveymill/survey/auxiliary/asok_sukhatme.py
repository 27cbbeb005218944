"""Asok and Sukhatme's (1976) joint probabilities of Sampford's design: Arnab and Arcos, (2.2)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.sampling.design import Design, Pairs
from surveymill.spec import Variance
from surveymill.spec.survey import Spec

NOTE = "joint probabilities approximated as those of Sampford's design"
NEEDS_FPC = "Joint probabilities are those of sampling without replacement. Remove fpc = false."


def uncovered(spec: Spec, variance: Variance) -> Iterator[str]:
    if not spec.design.probability:
        yield "Asok and Sukhatme's joint probabilities are for unequal probabilities. Set design.probability."
    if spec.design.joint_probabilities:
        yield "variance.joint and design.joint_probabilities both give the joint probabilities. Keep one."
    if not spec.auxiliary:
        yield "variance.joint needs the probabilities of the whole population. Set auxiliary.frame."
    if not variance.fpc:
        yield NEEDS_FPC


def _coefficients(n: Floats, sum_p2: Floats, sum_p3: Floats) -> dict[tuple[int, int], Floats]:
    """(2.2) as a polynomial: for each (a, b), the coefficient of p_i^a p_j^b."""
    pairs = n * (n - 1)
    constant = pairs * (1 - sum_p2 - 2 * sum_p3 - (n - 3) * sum_p2**2)
    linear = pairs * (1 + (n - 3) * sum_p2)
    square, product = 2 * pairs, -pairs * (n - 2)
    return {(1, 1): constant, (2, 1): linear, (1, 2): linear, (3, 1): square, (1, 3): square, (2, 2): product}


def with_pairs(design: Design, sum_p2: Floats, sum_p3: Floats) -> Design:
    """The design with every pair of PSUs in a stratum. The sums run over each stratum's population."""
    draws = design.draws
    psus = np.flatnonzero(draws.stage == 1)
    later = (draws.starts + draws.sizes)[draws.stratum[psus]] - psus - 1
    first = np.repeat(psus, later)
    second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(later) - later, later)
    n = draws.sizes[draws.stratum[first]].astype(float)
    stratum = design.levels[0].number[draws.first_unit[first]]
    one, other = draws.probability[first] / n, draws.probability[second] / n
    terms = _coefficients(n, sum_p2[stratum], sum_p3[stratum])
    joint = np.sum([factor * one**a * other**b for (a, b), factor in terms.items()], axis=0)
    return replace(design, pairs=Pairs(first, second, joint))


def variance_of_total(sums: Mapping[str, Floats]) -> Floats:
    """½ ΣΣ (π_i π_j - π_ij)(z_i - z_j)² over a population, from its sums of p^a z^k."""

    def double_sum(a: int, b: int) -> Floats:
        one, other = ([sums[f"p{power}_z{k}"] for k in range(3)] for power in (a, b))
        return (one[2] * other[0] + one[0] * other[2]) / 2 - one[1] * other[1]

    n = np.round(sums["draws"])
    terms = _coefficients(n, sums["p2_z0"], sums["p3_z0"])
    return n**2 * double_sum(1, 1) - sum(factor * double_sum(a, b) for (a, b), factor in terms.items())
