import numpy as np
import pandas as pd
import pytest
from business_by_hand import imputed, jackknife, panel, winsorised
from scipy.optimize import brentq
from surveys import TOTAL, controls, estimate

from surveymill import InputError

DESIGN = {"weight": "w", "strata": "stratum"}


def with_outliers(seed=0, missing=0):
    """The first stratum is taken whole, so its outlier stands for itself alone."""
    return {
        wave: rows.assign(y=rows.y * np.where(rows.id < 6, 9, 1), w=rows.w.where(rows.stratum > 0, 1))
        for wave, rows in panel(seed, missing=missing).items()
    }


def run(waves, rule, **tables):
    rule = {"variable": "y", "auxiliary": "x"} | rule
    return estimate(waves, design=DESIGN, input={"id": "id"}, winsorise=[rule], **tables).iloc[0]


def test_replicates_repeat_winsorisation_and_the_note_gives_the_amount():
    rows = with_outliers()["2025"]
    row = run(rows, {"limit": 900}, variance={"method": "jackknife"})
    assert row.estimate == pytest.approx(winsorised(rows, 900))
    assert row.se == pytest.approx(jackknife(rows, lambda by_unit: winsorised(rows, 900, by_unit)))
    assert f"took {float(f'{rows.w @ rows.y - row.estimate:.3g}'):,.0f} off" in row.note


def test_replicates_winsorise_the_values_that_they_impute():
    rows = with_outliers(missing=0.25)["2025"]

    def total(multipliers):
        (values,) = imputed({"2025": rows}, "ratio", multiplier=multipliers.get)
        return winsorised(rows.assign(y=rows.id.map(values)), 300, multipliers)

    impute = {"variable": "y", "method": "ratio", "auxiliary": "x", "classes": "kind"}
    row = run(rows, {"limit": 300}, impute=[impute], variance={"method": "jackknife"})
    assert (row.estimate, row.se) == pytest.approx((total(pd.Series(1, rows.id)), jackknife(rows, total)))


def test_a_limit_for_each_group_comes_from_the_spec_or_from_a_column():
    rows, limits = with_outliers()["2025"], {"0": 400, "1": 1500}
    expected = sum(winsorised(one, limits[str(kind)]) for kind, one in rows.groupby("kind"))
    assert run(rows, {"limit": limits, "groups": "kind"}).estimate == pytest.approx(expected)
    listed = rows.assign(L=rows.kind.astype(str).map(limits))
    assert run(listed, {"limit_column": "L", "groups": "kind"}).estimate == pytest.approx(expected)
    with pytest.raises(InputError, match='in some groups: "1"'):
        run(rows, {"limit": {"0": 400}, "groups": "kind"})


def test_the_limit_from_past_waves_equals_the_bias_that_it_causes_there():
    waves = with_outliers()
    past = [rows[rows.w > 1] for rows in list(waves.values())[1:4]]
    excess = np.concatenate(
        [(one.y - one.x * (one.w @ one.y) / (one.w @ one.x)) * (one.w - 1) for one in past]
    )
    limit = brentq(lambda guess: np.maximum(excess - guess, 0).sum() / 3 - guess, 0, 1e6)
    assert run(waves, {"limit_from_waves": 3}).estimate == pytest.approx(winsorised(waves["2025"], limit))
    with pytest.raises(InputError, match="No wave before 2025"):
        run(waves["2025"], {"limit_from_waves": 3})


@pytest.mark.parametrize("replaced", [False, True])
def test_the_dead_count_in_the_calibration_factor_and_not_in_the_total(replaced):
    rows = panel(missing=0)["2025"]
    rows = rows.assign(status=np.select([rows.id < 5, rows.id < 8], ["dead", "out"], "live"))
    rows = rows.assign(y=rows.y.where(rows.status != "dead"))

    def total(multipliers):
        d = rows.w * multipliers
        living = (d * (rows.status != "dead")).groupby(rows.stratum).transform("sum")
        births = d.groupby(rows.stratum).transform("sum") / living if replaced else 1
        return (d * births * rows.y)[rows.status == "live"].sum() * 7000 / (d @ rows.x)

    deaths = {"status": "status", "dead": "dead", "out_of_scope": "out"}
    tables = {
        "deaths": deaths | ({"replaced_where": "w > 1"} if replaced else {}),
        "calibration": {"residual_variance": "x"},
        "controls": controls(("x", None, 7000)),
    }
    table = estimate(
        rows, TOTAL, TOTAL | {"name": "b", "variance": {"method": "jackknife"}}, design=DESIGN, **tables
    )
    assert table.estimate.tolist() == pytest.approx([total(pd.Series(1, rows.id))] * 2)
    assert table.se[1] == pytest.approx(jackknife(rows, total))
    assert table.se[0] == pytest.approx(table.se[1], rel=0.05)
    assert set(table.flag) == {""}
