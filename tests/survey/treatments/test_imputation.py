import numpy as np
import pandas as pd
import pytest
from business_by_hand import WAVES, imputed, jackknife, panel
from surveys import TOTAL, controls, estimate

from surveymill import InputError

DESIGN = {"weight": "w", "strata": "stratum"}


def run(waves, method, *estimates, rule=None, **tables):
    impute = {"variable": "y", "method": method, "classes": "kind"}
    impute |= ({} if method == "mean" else {"auxiliary": "x"}) | (rule or {})
    tables = {"input": {"id": "id"}, "design": DESIGN, "impute": [impute]} | tables
    return estimate(waves, *estimates, **tables)


def total_of(rows, values, multipliers=None):
    return sum(
        row.w * values[row.id] * (1 if multipliers is None else multipliers[row.id])
        for row in rows.itertuples()
    )


@pytest.mark.parametrize(
    ("method", "weighted", "backward"),
    [("mean", True, False), ("ratio", False, False), ("movement", True, False), ("movement", False, True)],
)
@pytest.mark.parametrize("seed", range(2))
def test_every_wave_has_the_values_of_the_formulas_as_units_come_go_and_change_class(
    method, weighted, backward, seed
):
    waves = panel(seed, 90, missing=0.35, churn=0.12)
    rule = {"weighted": weighted, "backward": backward}
    table = run(waves, method, TOTAL | {"changes": [1, 2, 3, 4]}, rule=rule).set_index("measure")
    values = imputed(waves, method, **rule)
    totals = list(map(total_of, waves.values(), values))
    assert table.estimate["level"] == pytest.approx(totals[-1])
    assert [table.estimate[f"diff_{lag}"] for lag in (4, 3, 2, 1)] == pytest.approx(
        totals[-1] - np.array(totals[:-1])
    )
    gaps = waves["2025"][waves["2025"].y.isna()]
    assert table.imputed_pct["level"] == pytest.approx(100 * total_of(gaps, values[-1]) / totals[-1])
    assert not table.flag.str.contains("incomplete").any()


@pytest.mark.parametrize("method", ["ratio", "movement"])
def test_the_jackknife_imputes_afresh_and_taylor_is_near_it(method):
    waves = dict(list(panel(3).items())[-3:])
    rows, rule = waves["2025"], {"backward": method == "movement"}

    def totals(multipliers):
        values = imputed(waves, method, multiplier=multipliers.get, **rule)
        now, before = (total_of(rows, one, multipliers) for one in values[:-3:-1])
        return np.array([now, now - before])

    found = {
        name: run(waves, method, TOTAL | {"changes": [1]}, rule=rule, variance={"method": name})
        .se[:2]
        .tolist()
        for name in ("jackknife", "taylor")
    }
    assert found["jackknife"] == pytest.approx(jackknife(rows, totals))
    assert found["taylor"] == pytest.approx(found["jackknife"], rel=0.1)


@pytest.mark.parametrize("variance", ["taylor", "jackknife"])
def test_a_census_has_the_prediction_variance_of_its_class_mean(variance):
    y = np.array([3, 8, 4, 9, 12, 7, np.nan, np.nan, np.nan])
    rows = pd.DataFrame({"id": range(9), "y": y, "kind": 0, "N": 9})
    (row,) = run(rows, "mean", design={"population_size": "N"}, variance={"method": variance}).itertuples()
    # m² s²/r for the mean, with the divisor r, and m s² for the missing values themselves.
    assert row.se**2 == pytest.approx(3**2 * np.nanvar(y) / 6 + 3 * np.nanvar(y, ddof=1))
    assert row.ci_low < row.estimate < row.ci_high


def test_with_nothing_missing_imputation_changes_nothing():
    waves, total = panel(missing=0), TOTAL | {"changes": [1], "by": "kind"}
    tables = {"design": {"strata": "stratum", "population_size": "N"}, "input": {"id": "id"}}
    tables |= {"controls": controls(("x", None, 7000))}
    plain, treated = estimate(waves, total, **tables), run(waves, "movement", total, **tables)
    pd.testing.assert_frame_equal(plain.drop(columns="imputed_pct"), treated.drop(columns="imputed_pct"))


def test_a_thin_class_takes_the_wider_link_or_is_refused_by_name():
    rows = panel()["2025"]
    rows = rows.assign(
        y=rows.y.mask((rows.kind == 1) & (rows.id != rows.id[(rows.kind == 1) & rows.y.notna()].min()))
    )
    with pytest.raises(InputError, match=r'class "1" in 2025[\s\S]*impute.fallback'):
        run(rows, "ratio", rule={"min_returns": 2})
    returns = rows.dropna()
    links = {
        kind: (one.w @ one.y) / (one.w @ one.x)
        for kind, one in ((0, returns[returns.kind == 0]), (1, returns))
    }
    found = run(rows, "ratio", rule={"min_returns": 2, "fallback": [[]]})
    assert found.estimate[0] == pytest.approx(rows.w @ rows.y.fillna(rows.x * rows.kind.map(links)))
    alone = run(rows, "ratio")
    assert (alone.flag[0], "rests on one return" in alone.note[0]) == ("caution", True)


def test_a_movement_over_zeros_and_a_gap_without_its_auxiliary_are_refused():
    waves = panel()
    with pytest.raises(InputError, match="only zeros"):
        run(waves | {"2024": waves["2024"].assign(y=0.0)}, "movement")
    rows = waves["2025"]
    with pytest.raises(InputError, match='no "x" to start from'):
        run(rows.assign(x=rows.x.where(rows.y.notna())), "ratio")


def test_a_respelt_id_does_not_break_the_chains_silently():
    waves = panel()
    waves["2024"] = waves["2024"].assign(id=waves["2024"].id.map("{:04d}".format))
    with pytest.raises(InputError, match="spells another way"):
        run(waves, "movement")


def test_a_unit_that_is_absent_is_imputed_like_one_that_is_blank(tmp_path):
    waves = panel()
    waves["2025"].drop(columns="y").to_csv(tmp_path / "sample.csv", index=False)
    returns = {wave: rows[["id", "y"]].dropna() for wave, rows in waves.items()}
    total, design = TOTAL | {"changes": [1], "by": "kind"}, {"strata": "stratum", "population_size": "N"}
    joined = {"id": "id", "sample": str(tmp_path / "sample.csv")}
    pd.testing.assert_frame_equal(
        run(returns, "movement", total, input=joined, design=design),
        run(waves, "movement", total, design=design),
    )


def test_the_nearest_donor_gives_its_value_and_the_row_says_that_its_error_is_too_small():
    x, y = [1, 3, 10, 2, 9, 50], [10, 30, 100, None, None, None]
    rows = pd.DataFrame({"id": [10, 9, 3, 4, 5, 6], "x": x, "y": y, "kind": 0, "stratum": 0, "w": 1})
    (row,) = run(rows, "donor").itertuples()
    assert row.estimate == 140 + 30 + 100 + 100  # The tie goes to 9, which as text would follow 10.
    assert (row.flag, "donated values" in row.note) == ("caution", True)


@pytest.mark.parametrize(
    "figure",
    [
        {"statistic": "median", "variable": "y"},
        {"statistic": "regression", "variable": "y", "predictors": "x"},
        {"statistic": "total", "variable": "x", "where": "y > 50"},
    ],
)
def test_a_statistic_that_cannot_account_for_imputation_says_so(figure):
    table = run(panel(), "ratio", {"name": "it"} | figure)
    assert table.note.str.contains("imputed values of y as real").all()
    assert set(table.flag) == {"caution"}


def test_limits_on_the_imputed_share_flag_the_levels_and_their_changes():
    total = TOTAL | {"by": "stratum", "changes": [1]}
    table = run(panel(), "ratio", total)
    low, middle, _ = np.sort(table.imputed_pct.dropna())
    limits = {"caution_imputed_pct": low, "withhold_imputed_pct": middle}
    flagged = run(panel(), "ratio", total, publication=limits)
    for _, rows in flagged.groupby("domain"):
        share = rows.imputed_pct.max()
        assert set(rows.flag) == {"" if share == low else "caution" if share == middle else "unreliable"}


def test_intervals_cover_in_a_take_all_stratum_across_a_chain():
    rng, count, size = np.random.default_rng(1), 400, 60
    rows = pd.DataFrame({"id": range(count * size), "x": rng.uniform(20, 80, count * size), "N": size})
    rows, y, waves = rows.assign(kind=rows.id // size), rng.gamma(rows.x, 2), {}
    for wave in WAVES[-3:]:
        y = rng.gamma(y, 1.05)
        waves[wave] = rows.assign(y=np.where(rng.random(len(y)) < 0.25, np.nan, y))
    table = run(waves, "movement", TOTAL | {"by": "kind"}, design={"strata": "kind", "population_size": "N"})
    truth = np.bincount(rows.kind, y)
    assert 0.92 <= ((table.ci_low <= truth) & (truth <= table.ci_high)).mean() <= 0.98
