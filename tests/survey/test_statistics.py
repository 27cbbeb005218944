"""Statistics against one-line formulas, and their variances against simulation."""

import numpy as np
import pandas as pd
import pytest
from surveys import MEAN, TOTAL, estimate, sample

GINI = {"name": "gini", "statistic": "gini", "variable": "y"}
POVERTY = {"name": "poor", "statistic": "poverty-rate", "variable": "y"}


def gini(y, w):
    return w @ np.abs(y[:, None] - y) @ w / (2 * w.sum() * (w @ y))


def test_gini_and_its_jackknife_equal_the_double_sum():
    data = sample(1, strata=1, psus=6).round({"y": 1})
    found = estimate(data, GINI | {"by": "sex"}, variance={"method": "jackknife"})
    for row, (_, rows) in zip(found.itertuples(), data.groupby("sex"), strict=True):
        y, w = rows.y.to_numpy(), rows.w.to_numpy()
        deleted = np.array([gini(y, w * (rows.psu.to_numpy() != psu)) for psu in range(6)])
        assert row.estimate == pytest.approx(gini(y, w))
        assert row.se**2 == pytest.approx(5 / 6 * ((deleted - gini(y, w)) ** 2).sum())


def test_gini_variance_is_within_a_tenth_of_the_truth():
    rng, draws, n = np.random.default_rng(1), 2500, 150
    draw = np.repeat(np.arange(draws), n)
    y = np.round(rng.gamma(3, 1, draws * n), 1)
    data = pd.DataFrame(
        {"stratum": draw, "psu": np.arange(draws * n) % n // 3, "w": rng.uniform(1, 3, len(y)), "y": y}
    )
    found = estimate(data, GINI | {"by": "stratum"})
    assert (found.se**2).mean() / found.estimate.var() == pytest.approx(1, abs=0.1)


def test_poverty_is_measured_against_the_whole_population():
    data = sample(2).sort_values("y")
    median = data.y[data.w.cumsum() >= data.w.sum() / 2].iloc[0]
    women = data[(data.sex == "f") & (data.band == "a")]
    found = estimate(data, POVERTY | {"where": "sex = 'f'", "by": "band", "median_share": 0.7})
    assert found.estimate[0] == pytest.approx(np.average(women.y < 0.7 * median, weights=women.w))


def test_poverty_rate_error_agrees_with_a_bootstrap_that_moves_the_threshold():
    rng, n = np.random.default_rng(3), 4000
    y = np.sort(rng.lognormal(0, 0.7, n))
    inside = rng.random(n) < 0.6
    rates = []
    for counts in rng.multinomial(n, np.full(n, 1 / n), 1500):
        median = y[np.searchsorted(np.cumsum(counts), n / 2)]
        rates.append(np.average(y < 0.6 * median, weights=counts * inside))
    data = pd.DataFrame({"y": y, "inside": inside, "w": 5.0})
    found = estimate(data, POVERTY | {"where": "inside"}, design={"weight": "w"})
    assert found.se[0] == pytest.approx(np.std(rates), rel=0.06)


def test_a_quantile_is_the_smallest_value_whose_share_reaches_p():
    data = pd.DataFrame({"y": np.arange(1.0, 31), "w": 0.1})
    quantiles = {
        "name": "q",
        "statistic": "quantile",
        "variable": "y",
        "probabilities": [0.01, 0.3, 0.5, 0.51],
    }
    found = estimate(data, quantiles, design={"weight": "w"})
    assert list(found.estimate) == [1, 9, 15, 16]
    assert list(found.term) == ["0.01", "0.3", "0.5", "0.51"]
    assert np.isnan(found.se[0])
    assert "runs past" in found.note[0]


def test_jackknife_and_taylor_give_one_woodruff_interval_under_equal_weights():
    data = sample(4, strata=1, psus=200, rows=1).assign(w=3)
    median = {"name": "q", "statistic": "quantile", "variable": "y", "probabilities": [0.5]}
    taylor, jackknife = (
        estimate(data, median, variance={"method": method}) for method in ("taylor", "jackknife")
    )
    assert jackknife.se[0] == taylor.se[0] > 0


def test_regression_keeps_its_digits_on_a_year_and_reports_collinear_domains():
    data = sample(5).assign(year=lambda rows: 2020 + np.where(rows.band == "c", 0, rows.x / 100))
    model = {"name": "m", "statistic": "regression", "variable": "y", "predictors": ["year"], "by": "band"}
    found, rows = estimate(data, model), data[data.band == "a"]
    slope = np.polyfit(rows.year - 2020, rows.y, 1, w=rows.w**0.5)[0]
    assert found.estimate[1] == pytest.approx(slope, rel=1e-10)
    assert found.estimate[4:].isna().all()
    assert "collinear" in found.note[5]


def test_an_expression_equals_the_statistic_that_it_spells_out():
    written = {"name": "written", "statistic": "expression", "expression": 'mean("y") * 2 - mean(y + 0 * x)'}
    found = estimate(sample(6), MEAN, written)
    assert [found.estimate[1], found.se[1]] == pytest.approx([found.estimate[0], found.se[0]])


@pytest.mark.parametrize("model", ["inverse", "power"])
def test_a_variance_function_recovers_the_curve_of_counts(model):
    sizes = [5, 10, 20, 40, 80, 845]
    data = pd.DataFrame({"cell": np.repeat(range(6), sizes), "w": 50.0, "y": 1.0})
    found = estimate(data, TOTAL | {"by": "cell", "gvf": model}, design={"weight": "w"})
    if model == "inverse":  # Under simple random sampling a count's CV² is exactly a + b/x.
        expected = found.cv_pct
    else:
        expected = np.exp(
            np.polyval(np.polyfit(np.log(found.estimate), np.log(found.cv_pct), 1), np.log(found.estimate))
        )
    assert list(found.gvf_cv_pct) == pytest.approx(list(expected))
    assert "GVF" in found.note[0]


def test_cells_that_cannot_be_estimated_are_empty_with_their_reason():
    data = sample(7)
    data.loc[data.band == "a", "y"] = np.nan
    data.loc[data.band == "b", "x"] = 0
    data.loc[:2, "band"] = None
    ratio = {"name": "r", "statistic": "ratio", "variable": "y", "denominator": "x", "by": "band"}
    found = estimate(data, ratio, TOTAL | {"where": "w < 0", "by": "sex"})
    assert list(found.estimate.isna()) == [True, True, False, True]
    assert f"left out {(data.band == 'a').sum()} rows with missing y or x" in found.note[0]
    assert "denominator is zero" in found.note[1]
    assert "3 rows with missing band" in found.note[2]
    assert "no row" in found.note[3]


def test_a_category_that_a_domain_lacks_has_a_korn_graubard_interval_from_zero():
    data = sample(8, strata=1, psus=60, rows=1).assign(
        band=["a"] * 30 + ["a", "b"] * 15, half=[0] * 30 + [1] * 30
    )
    share = {
        "name": "p",
        "statistic": "proportion",
        "variable": "band",
        "by": "half",
        "interval": "korn-graubard",
    }
    row = estimate(data, share).iloc[1]
    assert (row.term, row.estimate, row.ci_low) == ("b", 0, 0)
    assert row.ci_high == pytest.approx(1 - 0.025 ** (1 / 30))
    assert np.isnan(row.cv_pct)


@pytest.mark.parametrize("method", ["taylor", "jackknife"])
def test_a_regression_in_a_domain_of_small_values_ignores_the_large_ones(method):
    data = sample(9)
    data.loc[data.band != "a", ["x", "y"]] *= 1e8
    model = {"name": "m", "statistic": "regression", "variable": "y", "predictors": ["x"]}
    by_band, alone = (
        estimate(data, model | domain, variance={"method": method})[["estimate", "se"]][:2]
        for domain in ({"by": "band"}, {"where": "band = 'a'"})
    )
    pd.testing.assert_frame_equal(by_band, alone, rtol=1e-10)
