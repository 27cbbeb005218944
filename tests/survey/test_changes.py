"""Changes and averages between waves, against enumeration and simulation."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from surveys import CLUSTERED, MEAN, TOTAL, estimate, margins, sample

CHANGE = TOTAL | {"changes": [1]}


def of(found, measure):
    return found[found.measure == measure].reset_index()


def test_rotating_units_give_an_unbiased_variance_of_change_over_every_sample():
    before, after = np.array([3.0, 9, 4, 12, 7, 20]), np.array([5.0, 8, 6, 15, 6, 26])
    samples = [
        ([*common, leaves], [*common, enters])
        for common in combinations(range(6), 2)
        for leaves in set(range(6)) - set(common)
        for enters in set(range(6)) - {*common, leaves}
    ]
    waves = {
        name: pd.DataFrame(
            [(draw, unit, y[unit], 6) for draw, pair in enumerate(samples) for unit in pair[side]],
            columns=["stratum", "psu", "y", "N"],
        )
        for side, (name, y) in enumerate({"2024": before, "2025": after}.items())
    }
    design = {"strata": "stratum", "clusters": "psu", "population_size": "N"}
    change = of(estimate(waves, CHANGE | {"by": "stratum"}, design=design), "diff_1")
    assert (change.se**2).mean() == pytest.approx(change.estimate.var(ddof=0))
    assert set(change.df) == {3}


@pytest.mark.parametrize(("method", "draws"), [("taylor", 4000), ("jackknife", 4000), ("bootstrap", 2500)])
@pytest.mark.slow
def test_rotating_psus_give_a_variance_within_a_tenth_of_the_truth(method, draws):
    rng = np.random.default_rng(1)
    draw, stratum, psu = np.indices((draws, 4, 5)).reshape(3, -1)
    lasting, w = rng.normal(20 + stratum, 3), rng.uniform(5, 15, len(psu))
    frame = pd.DataFrame({"draw": draw, "stratum": draw * 4 + stratum, "psu": psu, "w": w})
    waves = {
        "2024": frame.assign(y=lasting + rng.normal(0, 1, len(psu)))[psu < 4],
        "2025": frame.assign(y=lasting + rng.normal(1, 1, len(psu)))[psu > 0],
    }
    variance = {"method": method} | ({"replicates": 50} if method == "bootstrap" else {})
    found = estimate(waves, MEAN | {"by": "draw", "changes": [1]}, variance=variance)
    for measure in ("diff_1", "pct_1"):
        change = of(found, measure)
        assert (change.se**2).mean() / change.estimate.var() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", ["taylor", "jackknife"])
def test_new_units_in_the_same_psus_covary_through_their_psu(method):
    waves = {"2024": sample(1), "2025": sample(2, rows=9)}
    change = of(estimate(waves, CHANGE, variance={"method": method}), "diff_1")
    signed = estimate(pd.concat([waves["2025"], waves["2024"].assign(y=lambda rows: -rows.y)]))
    assert [change.estimate[0], change.se[0], change.df[0]] == pytest.approx(
        [signed.estimate[0], signed.se[0], 15]
    )
    assert "2024" in change.note[0]


@pytest.mark.parametrize("method", ["taylor", "jackknife"])
def test_a_year_is_the_mean_of_its_quarters(method):
    waves = {f"2025-Q{quarter}": sample(quarter) for quarter in range(1, 5)}
    survey = {"name": "test", "frequency": "quarterly"}
    found = estimate(
        waves, TOTAL | {"averages": [4]}, wave="2025-Q4", survey=survey, variance={"method": method}
    )
    pooled = estimate(pd.concat(waves.values()).assign(w=lambda rows: rows.w / 4))
    columns = ["estimate", "se", "cv_pct", "df", "n"]
    assert list(of(found, "avg_4").loc[0, columns]) == pytest.approx(list(pooled.loc[0, columns]))


@pytest.mark.parametrize("method", ["taylor", "bootstrap"])
def test_independent_waves_add_their_variances(method):
    waves, variance = {"2019": sample(1), "2025": sample(2)}, {"method": method}
    found = estimate(waves, CHANGE, design=CLUSTERED | {"independent_waves": True}, variance=variance)
    earlier = estimate(waves["2019"], variance=variance)
    assert found.se[1] ** 2 == pytest.approx(found.se[0] ** 2 + earlier.se[0] ** 2)
    assert found.df[1] == 30
    assert "2019" in found.note[1]


@pytest.mark.parametrize("method", ["taylor", "jackknife", "bootstrap", "successive-differences"])
def test_values_that_all_grow_alike_give_a_percent_change_with_no_error(method):
    data = sample(3)
    waves = {"2024": data, "2025": data.assign(y=data.y * 1.1).iloc[::-1]}
    median = {
        "name": "median",
        "statistic": "quantile",
        "variable": "y",
        "probabilities": [0.5],
        "changes": [1],
    }
    found = of(estimate(waves, CHANGE, median, variance={"method": method}), "pct_1")
    assert list(found.estimate) == pytest.approx([10, 10])
    assert list(found.se) == pytest.approx([0, 0], abs=1e-9)
    assert found.cv_pct.isna().all()


def test_a_change_without_its_earlier_figure_is_empty_with_a_note():
    waves = {"2024": sample(1).query("band != 'a'"), "2025": sample(2)}
    found = estimate(waves, TOTAL | {"by": "band", "changes": [1, 2]})
    assert list(of(found, "diff_1").estimate.isna()) == [True, False, False]
    assert "not estimated in every wave" in of(found, "diff_1").note[0]
    assert of(found, "pct_2").estimate.isna().all()
    assert "needs 2 earlier waves" in of(found, "pct_2").note[0]


def test_a_change_in_one_of_many_calibrated_domains_is_as_in_that_domain_alone():
    waves = {"2024": sample(1, psus=500, rows=1), "2025": sample(2, psus=500, rows=1).query("psu >= 100")}
    waves = {name: data.assign(cell=data.id % 250) for name, data in waves.items()}
    lines = margins(waves["2024"], f=1.1)
    among_many = of(estimate(waves, CHANGE | {"by": "cell"}, controls=lines), "diff_1")
    alone = of(estimate(waves, CHANGE | {"where": "cell = 120"}, controls=lines), "diff_1")
    assert among_many.se[120] == pytest.approx(alone.se[0], rel=1e-10)


@pytest.mark.parametrize("rotates", [False, True])
def test_a_change_with_joint_probabilities(rotates, tmp_path):
    data = sample(4, strata=1, psus=6, rows=1).assign(p=np.linspace(0.2, 0.6, 6))
    pairs = [(i, j, data.p[i] * data.p[j] * (0.7 + 0.04 * i)) for i, j in combinations(range(6), 2)]
    pd.DataFrame(pairs, columns=["first", "second", "probability"]).to_csv(
        tmp_path / "joint.csv", index=False
    )
    brewer = {"clusters": "psu", "probability": "p"}
    design = brewer | {"joint_probabilities": str(tmp_path / "joint.csv")}
    waves = {"2024": data[int(rotates) :], "2025": data.assign(y=data.y + data.x)}
    found = estimate(waves, CHANGE, design=design)
    if not rotates:
        assert found.se[1] == pytest.approx(estimate(data.assign(y=data.x), design=design).se[0])
        return

    def correlation(design):
        now, change, _ = estimate(waves, CHANGE, design=design).se
        before = estimate(waves["2024"], design=design).se[0]
        return (now**2 + before**2 - change**2) / (2 * now * before)

    assert correlation(design) == pytest.approx(correlation(brewer))


def test_shares_can_rise_from_zero_and_fall_to_it():
    waves = {"2024": sample(1).query("band != 'a'"), "2025": sample(2).query("band != 'c'")}
    found = estimate(waves, {"name": "p", "statistic": "proportion", "variable": "band", "changes": [1]})
    level, change = of(found, "level"), of(found, "diff_1")
    assert list(change.term) == ["a", "b", "c"]
    assert [change.estimate[0], change.se[0]] == pytest.approx([level.estimate[0], level.se[0]])
    assert change.estimate.sum() == pytest.approx(0)
