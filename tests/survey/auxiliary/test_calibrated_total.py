"""Singh, Horn and Yu's estimators for a GREG or ratio total, against their double sums."""

import numpy as np
import pandas as pd
import pytest
from paper_surveys import (
    FRAME,
    STRATIFIED,
    asok_sukhatme_joint,
    control,
    drawn,
    methods,
    narrowed,
    pair_sum,
    population,
    rows,
    sampford_joint,
    variances,
)
from scipy.optimize import brentq

FAMILIES = ("power", "quotient", "linear", "reciprocal")
METHODS = [
    {"method": "textbook"},
    {"method": "low-level"},
    {"method": "wu", "g": 1.5},
    {"method": "higher-level"},
    {"method": "higher-level", "pair_weights": "ratio"},
    {"method": "higher-level", "non_negative": True},
    *({"method": "wider-class", "family": family, "alpha": 0.7, "beta": 0.1} for family in FAMILIES),
]
HIGHER, NON_NEGATIVE = 3, 5


def by_double_sums(sample, pi, joint, total, known, is_ratio=False):
    """The variances of METHODS, from (1.5), (2.1), (3.4) and (5.1). A negative one is NaN."""
    x, y, d = sample.x.to_numpy(), sample.y.to_numpy(), 1 / pi
    q = 1 / x if is_ratio else 1
    w = d + d * q * x / (d * q * x**2).sum() * (total - d @ x)
    e = y - x * (d * q * x * y).sum() / (d * q * x**2).sum()
    weights = np.outer(pi, pi) / joint - 1
    gaps = np.subtract.outer(d * x, d * x) ** 2
    textbook, low, estimated = (pair_sum(weights, values) for values in (d * e, w * e, d * x))
    calibrated = weights * (1 + gaps * (known - estimated) / pair_sum(weights * gaps, d * x))

    def truncated(multiplier):
        return weights * np.maximum(1 + multiplier * gaps / gaps.max(), 0)

    root = brentq(lambda one: pair_sum(truncated(one), d * x) - known, -1e9, 1e9, xtol=1e-14, maxiter=500)
    u, v = total / (d @ x), known / estimated
    first, second = 0.7 * (u - 1), 0.1 * (v - 1)
    factors = [u**0.7 * v**0.1, (1 + first) / (1 + second), 1 + first + second, 1 / (1 + first + second)]
    found = [
        textbook,
        low,
        textbook * u**1.5,
        pair_sum(calibrated, w * e),
        low * v,
        pair_sum(truncated(root), w * e),
    ]
    found = np.array(found + [textbook * factor for factor in factors])
    return np.where(found < 0, np.nan, found)


def stratified_double_sums(sample, frame, is_ratio=False):
    n, size = sample.groupby("stratum").x.transform("size").to_numpy(), sample.N.to_numpy()
    pi, same = n / size, np.equal.outer(*[sample.stratum.to_numpy()] * 2)
    joint = np.where(same, pi * np.maximum(n - 1, 1) / (size - 1), np.outer(pi, pi))
    known = 0
    for stratum, units in frame.groupby("stratum"):
        n, size = (sample.stratum == stratum).sum(), len(units)
        delta = (n / size) ** 2 - n * (n - 1) / (size * (size - 1))
        known += pair_sum(delta, units.x.to_numpy() * size / n) if n > 1 else 0
    return by_double_sums(sample, pi, joint, frame.x.sum(), known, is_ratio)


@pytest.mark.parametrize("is_ratio", [False, True])
def test_every_one_pass_form_equals_its_double_sum(is_ratio):
    """Thirty random surveys, each a domain of its own. They have ties in x, and a stratum taken whole."""
    frames = [
        population(seed, (30, 20, 4)).round({"x": seed % 3 + 1}).assign(survey=seed) for seed in range(30)
    ]
    samples = [drawn(frame, (3 + seed % 9, 2 + seed % 4, 4), seed) for seed, frame in enumerate(frames)]
    frames = [narrowed(frames[seed], samples[seed], seed % 2) for seed in range(30)]
    frame = pd.concat(frames)
    found = rows(
        pd.concat(samples),
        methods("total", *METHODS, by="survey"),
        {"frame": frame, "controls": control(frame, "survey")},
        design=STRATIFIED | {"strata": ["survey", "stratum"]},
        calibration={"within": "survey"} | ({"residual_variance": "x"} if is_ratio else {}),
        auxiliary=FRAME,
    )
    expected = np.array(
        [stratified_double_sums(*both, is_ratio) for both in zip(samples, frames, strict=True)]
    ).T
    np.testing.assert_allclose(variances(found), expected, rtol=1e-8)
    assert (~np.isclose(expected[HIGHER], expected[NON_NEGATIVE])).sum() >= 2, (
        "the constraint must bind in some"
    )


def totals(sample, frame, *variance_keys, files=None, **tables):
    files = {"frame": frame, "controls": control(frame)} | (files or {})
    return rows(
        sample, methods("total", *variance_keys), files, **{"calibration": {}, "auxiliary": FRAME} | tables
    )


def test_a_negative_variance_has_no_se_and_the_non_negative_form_has_one():
    x = np.array([*np.linspace(8, 12, 19), 20, *[10.5] * 980])
    frame = pd.DataFrame({"stratum": 0, "N": 1000, "x": x, "y": 2 * x + 50 * (x == 20)})
    (plain,), (bounded,) = totals(frame[:20], frame, METHODS[HIGHER], METHODS[NON_NEGATIVE])
    assert plain.se is None and plain.ci_low is None and "negative" in plain.note
    assert bounded.se**2 == pytest.approx(stratified_double_sums(frame[:20], frame)[NON_NEGATIVE])


def test_a_large_offset_in_x_costs_no_digits():
    frame = population().assign(x=lambda units: units.x + 1e7)
    sample = drawn(frame)
    found = variances(totals(sample, frame, METHODS[HIGHER]))
    assert found.item() == pytest.approx(stratified_double_sums(sample, frame)[HIGHER], rel=1e-6)


def test_a_lonely_stratum_is_left_out_of_both_variances_of_x():
    frame = population()
    sample = drawn(frame, (8, 1, 6))
    found = totals(sample, frame, METHODS[HIGHER], design=STRATIFIED | {"lonely_psu": "certainty"})
    assert variances(found).item() == pytest.approx(stratified_double_sums(sample, frame)[HIGHER])
    assert "lonely" in found[0][0].note


def test_groups_that_are_calibrated_apart_add_their_variances_and_moments_replace_the_frame():
    frame = population()
    sample = drawn(frame)
    moments = frame.groupby("stratum").x.agg(size="size", mean="mean", variance="var").reset_index()
    found = totals(
        sample,
        frame,
        METHODS[HIGHER],
        files={"moments": moments, "controls": control(frame, "stratum")},
        calibration={"within": "stratum"},
        auxiliary={"variable": "x", "moments": "moments.csv"},
    )
    apart = [stratified_double_sums(sample[sample.stratum == h], frame[frame.stratum == h]) for h in range(3)]
    assert variances(found).item() == pytest.approx(np.sum(apart, axis=0)[HIGHER])


def test_a_sample_without_spread_in_x_has_no_higher_level_variance():
    frame = population(sizes=(20,))
    frame.loc[:3, "x"] = 0.1
    (row,), (low,) = totals(frame[:4], frame, METHODS[HIGHER], {"method": "low-level"})
    assert row.se is None and "does not vary" in row.note
    assert low.se > 0


def pps_population():
    frame = population(sizes=(12,))
    size = np.random.default_rng(1).uniform(1, 3, 11)
    return frame.assign(pi=[*4 * size / size.sum(), 1])


def with_certain_unit(joint, pi):
    return np.block([[joint, pi[:-1, None]], [pi[None]]])


@pytest.mark.parametrize("approximated", [False, True])
def test_unequal_probabilities_take_joint_probabilities_from_a_file_or_from_the_frame(approximated):
    frame, chosen = pps_population(), [0, 3, 4, 9, 11]
    pi = frame.pi.to_numpy()
    joint = with_certain_unit((asok_sukhatme_joint if approximated else sampford_joint)(pi[:-1]), pi)
    first, second = np.triu_indices(len(pi), 1)
    pairs = pd.DataFrame({"first": second, "second": first, "probability": joint[first, second]})
    found = totals(
        frame.loc[chosen],
        frame,
        *(keys | ({"joint": "asok-sukhatme"} if approximated else {}) for keys in METHODS),
        files={"joint_probabilities": pairs},
        input={"id": "id"},
        design={"probability": "pi"} | ({} if approximated else {"joint_probabilities": "pairs.csv"}),
    )
    known = pair_sum(np.outer(pi, pi) - joint, frame.x.to_numpy() / pi)
    expected = by_double_sums(
        frame.loc[chosen], pi[chosen], joint[np.ix_(chosen, chosen)], frame.x.sum(), known
    )
    np.testing.assert_allclose(variances(found)[:, 0], expected, rtol=1e-8)


def test_where_x_is_the_measure_of_size_the_higher_level_adds_nothing():
    frame = population(sizes=(30,)).assign(pi=lambda units: (4 * units.x / units.x.sum()).round(7))
    keys = ({"method": method, "joint": "asok-sukhatme"} for method in ("low-level", "higher-level"))
    low, higher = variances(totals(frame[:4], frame, *keys, design={"probability": "pi"}))
    assert higher == low > 0
