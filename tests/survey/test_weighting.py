"""Nonresponse adjustment, calibration and trimming against brute force."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, minimize
from surveys import MEAN, TOTAL, controls, estimate, margins, sample, spec

import surveymill
from surveymill.survey import totals

NONRESPONSE = {
    "status": "status",
    "respondents": ["ok"],
    "nonrespondents": ["no"],
    "ineligible": ["out"],
    "unknown_eligibility": ["unknown"],
    "classes": ["sex"],
}
EACH_ROW = {"name": "w", "statistic": "expression", "expression": "count()", "by": "id"}


def adjusted(data, d):
    def total(codes):
        return (d * data.status.isin(codes)).groupby(data.sex).transform("sum")

    known = ["ok", "no", "out"]
    return (
        d
        * (data.status == "ok")
        * total([*known, "unknown"])
        / total(known)
        * total(["ok", "no"])
        / total(["ok"])
    )


def test_taylor_linearises_the_nonresponse_adjustment_and_the_calibration_after_it():
    data = sample(5)
    x = np.column_stack([data.band == "a", data.x]).astype(float)
    totals = (
        adjusted(data, data.w).to_numpy() @ x
    )  # With g = 1, the usual residuals are the exact derivative.

    def total(d):
        start = adjusted(data, d).to_numpy()
        return start * (1 + x @ np.linalg.solve(x.T @ (start[:, None] * x), totals - start @ x)) @ data.y

    z = np.array(
        [
            (
                total(data.w * (1 + 1e-5 * (data.id // 12 == psu)))
                - total(data.w * (1 - 1e-5 * (data.id // 12 == psu)))
            )
            / 2e-5
            for psu in range(20)
        ]
    )
    lines = controls(("a", None, totals[0]), ("x", None, totals[1]))
    found = estimate(data.assign(a=x[:, 0]), controls=lines, nonresponse=NONRESPONSE)
    assert found.estimate[0] == pytest.approx(total(data.w))
    assert found.se[0] ** 2 == pytest.approx(4 * z.reshape(5, 4).var(axis=1, ddof=1).sum(), rel=1e-6)
    assert found.n[0] == (data.status == "ok").sum()


def test_trimmed_weights_are_the_nearest_that_meet_the_controls():
    data = sample(6, strata=2, rows=5)
    lines, d = margins(data, f=1.1, a=0.85), data.w.to_numpy()
    weights = estimate(data, EACH_ROW, controls=lines, calibration={"trim": [12, 28]}).estimate
    x = np.array([data[variable] == level for variable, level, _ in lines.to_numpy()[:-1]], dtype=float)
    met = LinearConstraint(x, lines.total[:-1], lines.total[:-1])
    best = minimize(
        lambda w: ((w - d) ** 2 / d).sum(),
        d,
        jac=lambda w: 2 * (w - d) / d,
        bounds=[(12, 28)] * len(d),
        constraints=met,
        tol=1e-13,
    )
    assert [weights.min(), weights.max()] == pytest.approx([12, 28])
    assert list(weights) == pytest.approx(list(best.x), rel=1e-5)


@pytest.mark.parametrize("variance", ["taylor", "jackknife", "bootstrap"])
@pytest.mark.parametrize(
    "calibration",
    [
        {},
        {"method": "raking"},
        {"method": "logit", "bounds": [0.2, 4]},
        {"method": "raking", "trim": [8, 35]},
    ],
)
def test_a_control_total_is_met_and_has_no_error(calibration, variance):
    data = sample(7, rows=40)
    lines = margins(data, f=1.1, b=0.9)
    count = {"name": "count", "statistic": "expression", "expression": "count()", "by": "band"}
    found = estimate(data, count, controls=lines, calibration=calibration, variance={"method": variance})
    assert list(found.estimate) == pytest.approx(list(lines.total[2:]), rel=1e-10)
    assert found.cv_pct.max() < 1e-8


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_controls_of_zero(method):
    data = sample(8).assign(centred=lambda rows: rows.x - 2.9)
    lines = controls(
        *[("band", "a", 0), ("band", "b", 2400), ("band", "c", 2400), ("band", "unsampled", 0)],
        ("centred", None, 0),
    )
    estimates = [TOTAL | {"variable": "centred"}, EACH_ROW | {"by": "band"}]
    found = estimate(
        data, *estimates, controls=lines, calibration={"method": method}, variance={"method": "jackknife"}
    )
    assert list(found.estimate) == pytest.approx([0, 0, 2400, 2400], abs=1e-6)


def test_a_household_shares_one_factor_even_with_unequal_weights():
    data = sample(9).assign(home=lambda rows: rows.id % 12 // 3)
    lines = margins(data, f=1.1)
    calibration = {"same_factor_within": "home", "method": "raking"}
    weights = estimate(data, EACH_ROW, controls=lines, calibration=calibration).estimate
    assert (weights / data.w).groupby(data.id // 3).std().max() < 1e-12
    assert weights[data.sex == "f"].sum() == pytest.approx(lines.total[0])


def test_a_margin_may_leave_out_a_category_that_the_count_implies():
    data = sample(10)
    full = margins(data, f=1.1, c=1.1)
    as_in_r = controls(("_count", None, data.w.sum()), *full.to_numpy()[[1, 3, 4]])
    figures = [
        estimate(data, MEAN, controls=lines)[["estimate", "se"]].to_numpy() for lines in (full, as_in_r)
    ]
    assert figures[0] == pytest.approx(figures[1])


def test_many_controls_give_what_each_group_gives_alone():
    data = sample(11, strata=64, psus=2, rows=40)
    lines = data.groupby("stratum")[["sex", "band", "w"]].apply(margins, f=1.1, a=0.9).reset_index(level=0)
    tables = {"calibration": {"method": "raking", "within": ["stratum"]}, "variance": {"method": "jackknife"}}
    together = estimate(data, MEAN | {"by": "stratum"}, controls=lines, **tables)
    alone = estimate(data[data.stratum == 7], MEAN, controls=lines[lines.stratum == 7], **tables)
    assert [together.estimate[7], together.se[7]] == pytest.approx([alone.estimate[0], alone.se[0]])


def test_negative_weights_warn_or_block():
    data = sample(12)
    lines = controls(("_count", None, data.w.sum()), ("x", None, 0.6 * data.w @ data.x))
    with pytest.warns(UserWarning, match="negative weights|factor outside") as caught:
        surveymill.estimate(spec(calibration={}), 2025, data=data, controls=lines)
    assert len(caught) == 2
    with pytest.raises(surveymill.InputError, match=r"negative weights: row \d+"):
        estimate(data, controls=lines, calibration={"negative_weights": "block"})


def test_a_large_wave_takes_another_route_to_the_same_figures(monkeypatch):
    data = sample(13)
    tables = {"controls": margins(data, f=1.1), "nonresponse": NONRESPONSE}
    small = estimate(data, MEAN | {"by": "band"}, **tables)
    monkeypatch.setattr(totals, "MOST_ROWS_IN_ONE_PASS", 0)
    pd.testing.assert_frame_equal(estimate(data, MEAN | {"by": "band"}, **tables), small, rtol=1e-12)
