"""The combined and separate estimators, against the papers' formulas written out stratum by stratum."""

import numpy as np
import pandas as pd
import pytest
from paper_surveys import FRAME, STRATIFIED, drawn, estimation, methods, narrowed, population, rows, variances
from scipy.optimize import brentq, minimize

from surveymill.core.results import TableKey


def means(statistic, sample, frame, *variance_keys, **keys):
    return rows(sample, methods(statistic, *variance_keys, **keys), {"frame": frame}, auxiliary=FRAME)


def section_4(sample, frame, is_ratio):
    drawn_from, whole = sample.groupby("stratum"), frame.groupby("stratum")
    share, n, x, y = whole.size() / len(frame), drawn_from.size(), drawn_from.x.mean(), drawn_from.y.mean()
    q = 1 / x if is_ratio else 1
    calibrated = share + share * q * x / (share * q * x**2).sum() * (frame.x.mean() - share @ x)
    b = (share * q * x * y).sum() / (share * q * x**2).sum()
    s2_e, s2_x = (sample.y - b * sample.x).groupby(sample.stratum).var(), drawn_from.x.var()
    d = share**2 * (1 - n / whole.size()) / n
    terms, known = (calibrated / share) ** 2 * s2_e, d @ whole.x.var()
    u, v = frame.x.mean() / (share @ x), known / (d @ s2_x)
    omega = d + d * s2_x * (known - d @ s2_x) / (d @ s2_x**2)
    root = brentq(lambda one: d * np.maximum(1 + one * s2_x, 0) @ s2_x - known, -1e6, 1e6, xtol=1e-15)
    bounded = d * np.maximum(1 + root * s2_x, 0)
    found = [
        d @ s2_e,
        d @ terms,
        u**3 * d @ s2_e,
        omega @ terms,
        v * d @ terms,
        bounded @ terms,
        u * v**2 * d @ s2_e,
    ]
    return calibrated @ y, np.where(np.array(found) < 0, np.nan, found)


@pytest.mark.parametrize("statistic", ["combined-regression", "combined-ratio"])
def test_combined_estimators_follow_4_5_to_4_15_in_each_domain(statistic):
    frames = [population(seed, (30, 20, 25, 3)).assign(region=seed) for seed in range(20)]
    samples = [drawn(frame, (4, 2, 3, 3), seed) for seed, frame in enumerate(frames)]
    frames = [narrowed(frames[seed], samples[seed], seed % 2) for seed in range(20)]
    keys = [{"method": "textbook"}, {"method": "low-level"}, {"method": "wu", "g": 3}]
    keys += [
        {"method": "higher-level"} | own for own in ({}, {"pair_weights": "ratio"}, {"non_negative": True})
    ]
    keys += [{"method": "wider-class", "alpha": 1, "beta": 2}]
    found = rows(
        pd.concat(samples),
        methods(statistic, *keys, by="region"),
        {"frame": pd.concat(frames)},
        design=STRATIFIED | {"strata": ["region", "stratum"]},
        auxiliary=FRAME,
    )
    expected = [section_4(*both, statistic == "combined-ratio") for both in zip(samples, frames, strict=True)]
    np.testing.assert_allclose([row.estimate for row in found[0]], [estimate for estimate, _ in expected])
    np.testing.assert_allclose(variances(found).T, [its for _, its in expected], rtol=1e-8)
    assert any(not np.isclose(its[3], its[5]) for _, its in expected), "the constraint must bind in some"


def best_exponents(units, whole, k1, k2, a, b):
    """Minimise (11) numerically over the exponents that are None, with the sample's own λ."""
    x, y = ((units[name] - units[name].mean()) / units[name].std(ddof=0) for name in "xy")

    def moment(p, q):
        return (y**p * x**q).mean()

    rho, c = moment(1, 1), whole.x.std() / whole.x.mean()
    phi1, phi2 = whole.x.mean() / (whole.x.mean() + a), whole.x.var() / (whole.x.var() + b)
    d = moment(2, 1) * c - rho**2 * c * (2 * moment(1, 2) / rho - moment(0, 3))
    e = moment(2, 2) - 1 - rho**2 * (2 * (moment(1, 3) / rho - 1) - (moment(0, 4) - 1))
    skewness, kurtosis = moment(0, 3), moment(0, 4)

    def filled(free):
        return free[0] if k1 is None else k1, free[1] if k2 is None else k2

    def mse(free):
        one, two = np.multiply(filled(free), (phi1, phi2))
        squares = one**2 * c**2 + two**2 * (kurtosis - 1) + 2 * one * two * skewness * c
        return squares - 2 / (1 - rho**2) * (one * d + two * e)

    return filled(minimize(mse, [0, 0], method="BFGS", jac="3-point", tol=1e-11).x)


def equation_7(sample, frame, k1, k2, a=0, b=0, fpc=True):
    estimate = variance = 0
    for stratum, units in sample.groupby("stratum"):
        whole, n = frame[frame.stratum == stratum], len(units)
        share, slope = len(whole) / len(frame), np.polyfit(units.x, units.y, 1)[0]
        estimate += share * (units.y.mean() + slope * (whole.x.mean() - units.x.mean()))
        if n < len(whole):
            one, two = best_exponents(units, whole, k1, k2, a, b)
            factor = ((whole.x.mean() + a) / (units.x.mean() + a)) ** one
            factor *= ((whole.x.var() + b) / (units.x.var() + b)) ** two
            unexplained = units.y.var() * (1 - units.x.corr(units.y) ** 2)
            variance += share**2 * unexplained / n * (1 - fpc * n / len(whole)) * factor
    return estimate, variance


def test_separate_regression_with_exponents_given_or_at_their_optimum():
    frame = population(sizes=(60, 50, 2))
    sample = drawn(frame, (20, 15, 2))
    cases = [
        ({"method": "textbook", "fpc": False}, (0, 0, 0, 0, False)),
        ({"method": "wu", "g": -1}, (-1, 0)),
        ({"method": "wu"}, (None, 0)),
        ({"method": "gupta-shabbir", "k1": 1, "k2": 0.5, "a": 2, "b": 3}, (1, 0.5, 2, 3)),
        ({"method": "gupta-shabbir", "a": 2, "b": 3}, (None, None, 2, 3)),
        ({"method": "gupta-shabbir", "k1": 1}, (1, None)),
        ({"method": "gupta-shabbir", "k2": 1}, (None, 1)),
    ]
    found = means("separate-regression", sample, frame, *(keys for keys, _ in cases))
    for (row,), (_, arguments) in zip(found, cases, strict=True):
        assert (row.estimate, row.se**2) == pytest.approx(equation_7(sample, frame, *arguments), rel=1e-6)
        assert ("optimum" in row.note) == (None in arguments)
        assert (row.n, row.df) == (37, 33)


def test_where_may_choose_whole_strata_and_values_elsewhere_may_be_missing():
    frame = population()
    sample = drawn(frame)
    sample.loc[sample.stratum == 2, "y"] = np.nan
    ((row,),) = means("separate-regression", sample, frame, {"method": "textbook"}, where="stratum < 2")
    expected = equation_7(sample[sample.stratum < 2], frame[frame.stratum < 2], 0, 0)
    assert (row.estimate, row.se**2) == pytest.approx(expected)


def test_a_stratum_without_a_slope_empties_only_its_own_domain():
    frame = population()
    sample = drawn(frame)
    sample.loc[sample.stratum == 1, "x"] = sample.x[sample.stratum == 1].iloc[0]
    (found,) = means("separate-regression", sample, frame, {"method": "textbook"}, by="stratum")
    assert [row.estimate is None for row in found] == [False, True, False]
    assert "does not vary" in found[1].note


def test_the_disclosure_rules_see_the_contributors():
    frame = population()
    sample = drawn(frame)
    estimates = methods("combined-ratio", {"method": "low-level"})
    found = estimation(sample, estimates, {"frame": frame}, auxiliary=FRAME)
    (relation,) = found.contributors(TableKey("v0", ()), "2025", ())
    assert found.db.row(f"select count(*), sum(value) from {relation}") == pytest.approx((19, sample.y.sum()))
