"""No standard error claims a precision that the sample does not have."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from surveys import CLUSTERED, MEAN, TOTAL, controls, estimate, sample, stacked

from surveymill import InputError

METHODS = [{"method": "taylor"}, {"method": "jackknife"}, {"method": "bootstrap", "replicates": 50}]
SIMPLE = {"strata": "stratum", "population_size": "N"}
RESPONSE = {"status": "responds", "respondents": 1, "nonrespondents": 0, "classes": "stratum"}


@pytest.mark.parametrize("variance", METHODS)
def test_a_mean_in_one_psu_has_no_error_and_nor_has_its_change(variance):
    waves = {"2024": sample(1), "2025": sample(2)}
    inside = {"where": "stratum = 0 and psu = 0", "changes": 1}
    rows = estimate(waves, MEAN | inside, TOTAL | inside, variance=variance)
    means, total = rows[rows.name == "mean"], rows[rows.name == "total"].iloc[0]
    assert means.estimate.notna().all() and means.se.isna().all() and set(means.flag) == {"caution"}
    assert all("one PSU" in note for note in means.note)
    assert total.se > 0 and total.flag == "caution"


def test_supplied_replicates_show_a_domain_to_be_one_psu():
    data = sample()
    factors = np.random.default_rng(0).choice([0.5, 1.5], (20, 8))[data.stratum * 4 + data.psu]
    data[[f"r{n}" for n in range(8)]] = factors * data.w.to_numpy()[:, None]
    variance = {"method": "supplied", "columns": "r[0-9]", "scale": 0.5}
    rows = estimate(
        data,
        MEAN | {"by": "stratum", "where": "psu = 0 or stratum > 0"},
        design={"weight": "w"},
        variance=variance,
    )
    assert list(rows.se.isna()) == [True, False, False, False, False]


@pytest.mark.parametrize("variance", METHODS)
def test_the_largest_value_has_no_error_unless_it_is_a_census(variance):
    data = pd.DataFrame({"stratum": 1, "N": 500, "y": range(20)})
    top = {"name": "top", "statistic": "quantile", "variable": "y", "probabilities": [0.99]}
    row = estimate(data, top, design=SIMPLE, variance=variance).iloc[0]
    assert (row.estimate, row.flag) == (19, "caution") and np.isnan([row.se, row.ci_low, row.ci_high]).all()
    row = estimate(data.assign(N=20), top, design=SIMPLE, variance=variance).iloc[0]
    assert (row.se, row.flag) == (0, "")


def test_a_zero_for_want_of_cases_is_flagged_and_a_true_zero_is_not():
    data = sample(psus=8).assign(none=0, one=1)
    known = controls(("x", "", 1.02 * data.w @ data.x))
    rows = estimate(
        data, TOTAL | {"variable": "none"}, TOTAL | {"name": "x", "variable": "x"}, controls=known
    )
    assert list(rows.se) == [0, 0] and list(rows.flag) == ["caution", ""]
    assert np.isnan(rows.ci_high[0]) and "no case" in rows.note[0]
    count = estimate(data.assign(N=1000), TOTAL | {"variable": "one"}, design=SIMPLE).iloc[0]
    assert (count.estimate, count.se, count.flag) == (pytest.approx(5000), 0, "")


@pytest.mark.parametrize("variance", [*METHODS, {"fpc": False}])
def test_a_take_all_stratum_is_a_simple_random_sample_of_its_respondents(variance):
    y = np.random.default_rng(0).gamma(2, 10, 44)
    data = pd.DataFrame({"stratum": 1, "N": 44, "y": y, "responds": np.arange(44) < 38}).astype(
        {"responds": int}
    )
    total, mean = estimate(
        data, TOTAL, MEAN, design=SIMPLE, nonresponse=RESPONSE, variance=variance
    ).itertuples()
    assert mean.se == pytest.approx(np.sqrt((1 - 38 / 44) * y[:38].var(ddof=1) / 38))
    assert (total.se, total.df) == (pytest.approx(44 * mean.se), 37)


@pytest.mark.parametrize("method", ["taylor", "jackknife"])
def test_the_variance_under_nonresponse_is_nearly_unbiased_over_every_sample(method):
    y = np.array([3.0, 8, 1, 12, 7, 20, 5, 9, 14])
    samples = [
        pd.DataFrame({"stratum": 1, "N": 9, "y": y[list(drawn)], "responds": (np.arange(8) != silent) * 1})
        for drawn in itertools.combinations(range(9), 8)
        for silent in range(8)
    ]
    rows = estimate(
        stacked(samples),
        TOTAL | {"by": "draw"},
        design=SIMPLE,
        nonresponse=RESPONSE,
        variance={"method": method},
    )
    assert (rows.se**2).mean() == pytest.approx(rows.estimate.var(ddof=0), rel=0.04)


@pytest.mark.parametrize("variance", METHODS[:2])
def test_the_same_nonrespondents_cancel_in_a_change_and_others_do_not(variance):
    unit, y = np.arange(40), np.random.default_rng(0).gamma(2, 10, 40)
    first = pd.DataFrame(
        {"id": unit, "stratum": unit // 20, "N": 20 + unit // 20 * 30, "y": y, "responds": unit % 4 > 0}
    )
    first = first.astype({"responds": int})
    tables = {"design": SIMPLE, "nonresponse": RESPONSE, "variance": variance, "input": {"id": "id"}}
    same = estimate({"2024": first, "2025": first.assign(y=1.1 * y)}, TOTAL | {"changes": 1}, **tables)
    assert list(same.se[1:]) == pytest.approx([same.se[0] / 11, 0], abs=1e-6)
    others = first.assign(responds=(unit % 4 != 1) * 1)
    assert estimate({"2024": first, "2025": others}, TOTAL | {"changes": 1}, **tables).se[1] > same.se[0] / 2


def test_households_that_respond_whole_are_the_units_of_nonresponse():
    homes = pd.DataFrame(
        {"stratum": 1, "N": 12, "home": range(12), "y": np.arange(12.0) ** 2, "responds": [1, 1, 0] * 4}
    )
    people = pd.concat([homes.assign(y=homes.y / 2)] * 2)
    found = estimate(people, design=SIMPLE | {"clusters": "home"}, nonresponse=RESPONSE)
    assert found.se[0] == pytest.approx(estimate(homes, design=SIMPLE, nonresponse=RESPONSE).se[0])


def uneven():
    rng, stratum = np.random.default_rng(3), np.repeat([0, 1, 2], [30, 30, 2])
    return pd.DataFrame(
        {"stratum": stratum, "N": 200, "y": rng.gamma(9, 1, 62) * np.array([1, 1, 30])[stratum]}
    )


@pytest.mark.parametrize("method", ["taylor", "jackknife"])
def test_the_choices_of_degrees_of_freedom(method):
    data = uneven()
    groups = data.groupby("stratum").y
    parts = 200**2 * (1 - groups.size() / 200) * groups.var() / groups.size()
    satterthwaite = parts.sum() ** 2 / (parts**2 / (groups.size() - 1)).sum()
    for df, expected, flag in [
        ("domain", 59, "caution"),
        ("satterthwaite", satterthwaite, ""),
        (1.5, 1.5, ""),
    ]:
        row = estimate(data, design=SIMPLE, variance={"method": method, "df": df}).iloc[0]
        assert (row.df, row.flag) == (pytest.approx(expected), flag)
        assert row.ci_high == pytest.approx(row.estimate + stats.t.ppf(0.975, expected) * row.se)
        assert ("satterthwaite" in row.note) == bool(flag)
    rows = estimate(data, TOTAL | {"by": "stratum"}, design=SIMPLE, variance={"df": "design"})
    assert set(rows.df) == {59}


def test_independent_waves_combine_their_df_as_welch_does():
    waves = {"2024": uneven()[:30], "2025": uneven()[30:40].assign(y=lambda data: 3 * data.y)}
    rows = estimate(
        waves, MEAN | {"changes": 1}, design=SIMPLE, variance={"df": "satterthwaite", "fpc": False}
    )
    assert rows.df[1] == pytest.approx(stats.ttest_ind(waves["2024"].y, waves["2025"].y, equal_var=False).df)


@pytest.mark.parametrize("df", [0, "many", True])
def test_other_degrees_of_freedom_are_refused(df):
    with pytest.raises(InputError, match="a number of 1 or more"):
        estimate(sample(), variance={"df": df})


@pytest.mark.parametrize("design", [CLUSTERED, {"weight": "w"}])
def test_leverage_residuals_equal_the_hat_matrix(design):
    data = sample(strata=1, psus=10, rows=3).assign(z=lambda data: data.x**2)
    x, d = np.column_stack([np.ones(30), data.x, data.z]), data.w.to_numpy()
    totals = d @ x * [1, 1.02, 1.05]
    known = controls(*zip(["_count", "x", "z"], [""] * 3, totals, strict=True))
    inverse = np.linalg.inv(x.T * d @ x)
    hat, w = x @ inverse @ (x.T * d), d * (1 + x @ inverse @ (totals - d @ x))
    scores = pd.Series(w * (data.y - hat @ data.y) / (1 - np.diag(hat)))
    z = scores.groupby(data.psu if "clusters" in design else data.id).sum()
    row = estimate(data, controls=known, design=design, variance={"residuals": "leverage"}).iloc[0]
    assert (row.se, row.df, row.flag) == (pytest.approx(np.sqrt(len(z) * z.var())), len(z) - 4, "")


def simulated_rates(sizes, scales, controls_used, seed):
    """Of 300 samples, the share that is flagged and the share that misses unflagged."""
    rng, drawn, truth = np.random.default_rng(seed), [], 0
    for stratum, (size, scale) in enumerate(zip(sizes, scales, strict=True)):
        x = rng.gamma(4, 1, (500, controls_used))
        people = pd.DataFrame(x).add_prefix("x").assign(y=scale * (rng.gamma(9, 1, 500) + x.sum(axis=1)))
        rows = np.concatenate([rng.choice(500, size, replace=False) for _ in range(300)])
        drawn.append(people.iloc[rows].assign(stratum=stratum, draw=np.repeat(range(300), size), N=500))
        truth += people.y.sum()
    tables = {"design": {"strata": ["draw", "stratum"], "population_size": "N"}}
    if controls_used:
        lines = [("_count", 500), *people.filter(like="x").sum().items()]
        known = pd.DataFrame(
            [(n, *line) for n in range(300) for line in lines], columns=["draw", "variable", "total"]
        )
        tables |= {"calibration": {"within": "draw"}, "controls": known}
    rows = estimate(pd.concat(drawn), TOTAL | {"by": "draw"}, **tables)
    flagged = rows.flag == "caution"
    return flagged.mean(), (~flagged & ~((rows.ci_low <= truth) & (truth <= rows.ci_high))).mean()


@pytest.mark.parametrize("design", [([20, 20, 2], [1, 1, 8], 0), ([20, 20, 3], [1, 1, 8], 0), ([25], [1], 4)])
def test_few_samples_of_a_weak_design_miss_without_a_flag(design):
    assert simulated_rates(*design, seed=1)[1] <= 0.08


@pytest.mark.parametrize("design", [([20, 20], [1, 3], 0), ([2] * 20, [1] * 20, 0), ([150], [1], 1)])
def test_few_samples_of_a_sound_design_are_flagged(design):
    assert simulated_rates(*design, seed=2)[0] <= 0.1
