"""Arnab and Arcos's estimators, and Basak, Sud and Chandra's slope."""

import itertools

import numpy as np
import pandas as pd
import pytest
from paper_surveys import (
    asok_sukhatme_joint,
    methods,
    pair_sum,
    population,
    rows,
    sampford_joint,
    sampford_samples,
    variances,
)

from surveymill.survey.auxiliary import asok_sukhatme

TWO_STAGE = {"strata": "stratum", "clusters": ["psu", "id"], "probability": ["p1", "p2"]}
ADJUSTED = {"method": "adjusted-jackknife"}


def clustered(psus=(6, 4), units=3, seed=0):
    sample = population(seed, [count * units for count in psus])
    psu, rng = sample.id // units, np.random.default_rng(seed)
    return sample.assign(
        psu=psu, p1=rng.uniform(0.1, 0.7, sum(psus))[psu], p2=units / rng.integers(4, 9, sum(psus))[psu]
    )


def psu_figures(sample, values="y"):
    """π, Ŷ_i and σ̂²_i."""
    psus = sample.groupby("psu")
    m, f = psus.size(), psus.p2.first()
    return psus.p1.first(), psus[values].sum() / f, (m / f) ** 2 * (1 - f) / m * psus[values].var()


def equation_4_6(sample, jackknife=None):
    pi, totals, within = psu_figures(sample)
    n, total = len(pi), (totals / pi).sum()
    deleted = n / (n - 1) * (total - totals / pi)
    jackknife = (n - 1) * deleted.var(ddof=0) if jackknife is None else jackknife
    sum_p2 = (pi / n).sum() / n
    braces = ((totals**2 - within) / pi).sum() - 2 * total / n * totals.sum() + total**2 * sum_p2
    return (jackknife - braces) / (1 - sum_p2)


def test_adjusted_jackknife_is_4_6_in_each_stratum_plus_the_certain_psus_and_serves_any_domain():
    sample = clustered().assign(large=lambda units: units.x > 4)
    sample.loc[sample.psu == 0, "p1"] = 1
    estimates = [*methods("total", ADJUSTED), *methods("total", ADJUSTED, name="by", by="large")]
    (whole,), (_, large) = rows(sample, estimates, {}, design=TWO_STAGE)
    for row, units in ((whole, sample), (large, sample.assign(y=sample.y * sample.large))):
        by_chance = sum(equation_4_6(own) for _, own in units[units.psu > 0].groupby("stratum"))
        assert row.se**2 == pytest.approx(by_chance + psu_figures(units)[2][0])


def test_with_groups_it_adjusts_the_group_jackknife_of_the_same_seed():
    sample, groups = clustered((12,)), {"groups": 4, "seed": 5}
    keys = ADJUSTED | groups, {"method": "group-jackknife", "fpc": False} | groups, ADJUSTED
    adjusted, plain, ungrouped = variances(rows(sample, methods("total", *keys), {}, design=TWO_STAGE))[:, 0]
    assert adjusted == pytest.approx(equation_4_6(sample, plain))
    assert adjusted != pytest.approx(ungrouped)


def test_theorem_3_1_and_the_unbiasedness_of_2_6_on_every_sample_of_a_tiny_population():
    y = np.random.default_rng(3).gamma(2, 5, (4, 3))
    pi, lines, chances = np.array([0.3, 0.4, 0.6, 0.7]), [], []
    joint = sampford_joint(pi)
    for psus, chance in zip(*sampford_samples(pi), strict=True):
        for within in itertools.product(itertools.combinations(range(3), 2), repeat=2):
            chosen = zip(psus, within, strict=True)
            lines += [(len(chances), i, j, pi[i], 2 / 3, y[i, j]) for i, units in chosen for j in units]
            chances.append(chance / 9)
    samples = pd.DataFrame(lines, columns=["stratum", "psu", "id", "p1", "p2", "y"])
    pairs = samples.groupby("stratum").psu.agg(first="min", second="max").reset_index()
    exact, jackknife = rows(
        samples,
        methods("total", {"method": "taylor"}, {"method": "jackknife", "fpc": False}, by="stratum"),
        {"joint_probabilities": pairs.assign(probability=joint[pairs["first"], pairs["second"]])},
        design=TWO_STAGE | {"joint_probabilities": "pairs.csv"},
    )
    truth = np.dot(chances, [(row.estimate - y.sum()) ** 2 for row in exact])
    with_replacement = pi / 2 @ (y.sum(axis=1) / (pi / 2) - y.sum()) ** 2 / 2
    without = pair_sum(np.outer(pi, pi) - joint, y.sum(axis=1) / pi)
    assert variances([exact, jackknife]) @ chances == pytest.approx(
        [truth, truth + 2 * (with_replacement - without)]
    )


def test_2_6_takes_asok_and_sukhatmes_probabilities_from_a_frame_of_units():
    frame = clustered((15,))
    frame["p1"] *= 4 / frame.groupby("psu").p1.first().sum()
    chosen = [1, 4, 8, 14]
    sample = frame[frame.psu.isin(chosen)]
    estimates = methods("total", {"method": "taylor", "joint": "asok-sukhatme"})
    ((row,),) = rows(sample, estimates, {"frame": frame}, design=TWO_STAGE, auxiliary={"frame": "frame.csv"})
    pi, totals, within = (one.to_numpy() for one in psu_figures(sample))
    joint = asok_sukhatme_joint(psu_figures(frame)[0].to_numpy())[np.ix_(chosen, chosen)]
    assert row.se**2 == pytest.approx(
        pair_sum(np.outer(pi, pi) / joint - 1, totals / pi) + (within / pi).sum()
    )
    assert row.note == asok_sukhatme.NOTE


@pytest.mark.parametrize("n", [2, 3])
def test_asok_and_sukhatmes_probabilities_are_near_sampfords(n):
    size = np.random.default_rng(0).uniform(1, 3, 25)
    pi, pairs = n * size / size.sum(), np.triu_indices(25, 1)
    np.testing.assert_allclose(asok_sukhatme_joint(pi)[pairs], sampford_joint(pi)[pairs], rtol=3e-3)


def two_stage_variance(sample, scores):
    """Brewer's first stage and a simple random second one, of scores that are already weighted."""
    variance = 0
    for _, units in sample.assign(z=scores * sample.p1 * sample.p2).groupby("stratum"):
        pi, totals, within = psu_figures(units, "z")
        n, z = len(pi), totals / pi
        variance += n / (n - 1) * ((1 - pi) * (z - z.mean()) ** 2).sum() + (within / pi).sum()
    return variance


def test_the_calibrated_slope_and_both_of_its_variances():
    sample = clustered().assign(
        z=lambda units: units.y + np.sin(units.id), p=lambda units: units.x + np.cos(units.id)
    )
    x, y, r = sample.x.to_numpy(), sample.y.to_numpy(), sample[["z", "p"]].to_numpy()
    a, size = 1 / (sample.p1 * sample.p2).to_numpy(), 200
    totals = a @ r * [1.05, 0.97]
    gram = r.T @ (a[:, None] * r)
    w = a * (1 + r @ np.linalg.solve(gram, totals - a @ r))

    def slope(weights):
        dx, dy = x - weights @ x / size, y - weights @ y / size
        return weights @ (dx * dy) / (weights @ dx**2), dx, dy

    def residual(values):
        return values - r @ np.linalg.solve(gram, r.T @ (a * values))

    gradient = np.array([(slope(w + step)[0] - slope(w - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(w))])
    b, dx, dy = slope(a)
    (taylor,), (basak,) = rows(
        sample,
        methods("slope", {"method": "taylor"}, {"method": "basak"}, predictors=["x"], population=size),
        {"controls": pd.DataFrame({"variable": ["z", "p"], "total": totals})},
        design=TWO_STAGE,
        calibration={},
    )
    assert taylor.estimate == basak.estimate == pytest.approx(slope(w)[0])
    assert taylor.se**2 == pytest.approx(two_stage_variance(sample, w * residual(gradient)), rel=1e-5)
    assert basak.se**2 == pytest.approx(
        two_stage_variance(sample, a * residual(dx * (dy - b * dx) / (a @ dx**2)))
    )
