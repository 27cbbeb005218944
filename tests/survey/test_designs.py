"""Variance formulas against tiny populations whose every sample is enumerated, and against brute force."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from surveys import CLUSTERED, MEAN, TOTAL, estimate, sample, stacked

BY_DRAW = TOTAL | {"by": "draw"}


def test_two_stages_with_a_certain_psu_are_unbiased():
    values = {"big": [40, 55, 31], "a": [3, 9, 4], "b": [12, 7, 8], "c": [1, 6, 15]}
    samples = []
    for drawn in combinations("abc", 2):
        psus = ["big", *drawn]
        for rows in product(*(combinations(values[psu], 2) for psu in psus)):
            lines = [
                (psu, 1 if psu == "big" else 2 / 3, y) for psu, ys in zip(psus, rows, strict=True) for y in ys
            ]
            samples.append(pd.DataFrame(lines, columns=["psu", "p1", "y"]).assign(stratum=0, p2=2 / 3))
    design = {"strata": "stratum", "clusters": ["psu", "y"], "probability": ["p1", "p2"]}
    found = estimate(stacked(samples), BY_DRAW, design=design)
    assert found.estimate.mean() == pytest.approx(sum(map(sum, values.values())))
    assert (found.se**2).mean() == pytest.approx(found.estimate.var(ddof=0))
    assert set(found.df) == {2}


def test_a_census_has_no_error_and_says_why_there_is_no_interval():
    data = pd.DataFrame({"y": [1.0, 5, 9], "N": 3})
    for method in ("taylor", "jackknife", "bootstrap", "brr", "group-jackknife", "successive-differences"):
        (row,) = estimate(data, design={"population_size": "N"}, variance={"method": method}).itertuples()
        assert (row.estimate, row.se, row.df) == (15, 0, 0)
        assert "no degrees of freedom" in row.note


@pytest.mark.parametrize("method", ["taylor", "jackknife"])
@pytest.mark.parametrize("policy", ["certainty", "adjust", "average"])
def test_lonely_policies_follow_their_definitions(policy, method):
    data = sample().query("stratum > 0 or psu == 0")
    z = (data.w * data.y).groupby([data.stratum, data.psu]).sum()
    others = sum(len(totals) * totals.var() for _, totals in z.drop(0).groupby("stratum"))
    added = {"certainty": 0, "adjust": (z[0, 0] - z.mean()) ** 2, "average": others / 4}[policy]
    found = estimate(data, design=CLUSTERED | {"lonely_psu": policy}, variance={"method": method})
    assert found.se[0] ** 2 == pytest.approx(others + added)
    assert policy in found.note[0]


def test_collapse_joins_a_lonely_stratum_to_its_neighbour_in_numeric_order():
    data = sample(strata=12).query("stratum not in (9, 11) or psu == 0")
    collapsed = estimate(data, design=CLUSTERED | {"lonely_psu": "collapse"})
    by_hand = estimate(data.assign(psu=data.stratum * 10 + data.psu, stratum=data.stratum.clip(upper=9)))
    assert collapsed.se[0] == pytest.approx(by_hand.se[0])
    assert collapsed.df[0] == by_hand.df[0]


@pytest.mark.parametrize("method", ["taylor", "jackknife", "bootstrap"])
def test_row_order_changes_nothing(method):
    data, variance = sample(1), {"method": method}
    figures = [
        estimate(rows, MEAN | {"by": "band"}, variance=variance)
        for rows in (data, data.sample(frac=1, random_state=1))
    ]
    pd.testing.assert_frame_equal(*figures, rtol=1e-12)


def test_a_domain_keeps_every_psu_in_the_design():
    data = sample(2)
    data["inside"] = (data.psu > 0) & (data.band == "a")
    domain = estimate(data, TOTAL | {"where": "inside"})
    zeros = estimate(data.assign(y=data.y * data.inside))
    assert domain.se[0] == pytest.approx(zeros.se[0])
    assert domain.n[0] == data.inside.sum()
    assert domain.df[0] == len(data[data.inside].groupby(["stratum", "psu"])) - 5


def test_many_sparse_domains_equal_residuals_formed_row_by_row():
    rng = np.random.default_rng(3)
    data = sample(3, strata=4, psus=1000, rows=1).assign(cell=rng.integers(200, size=4000))
    data["y"] += 1e4 * (data.cell == 7)
    x = np.column_stack([data.sex == "f", data.sex == "m", data.x, data.cell == 7]).astype(float)
    totals = data.w.to_numpy() @ x * [1.02, 0.97, 1.01, 1.1]
    lines = zip(["sex", "sex", "x", "seven"], ["f", "m", None, None], totals, strict=True)
    controls = pd.DataFrame(lines, columns=["variable", "level", "total"])
    found = estimate(data.assign(seven=x[:, 3]), TOTAL | {"by": "cell"}, controls=controls)

    d = data.w.to_numpy()[:, None]
    w = d * (1 + x @ np.linalg.solve(x.T @ (d * x), totals - d[:, 0] @ x))[:, None]
    y = data.y.to_numpy()[:, None] * (data.cell.to_numpy()[:, None] == np.arange(200))
    z = w * (y - x @ np.linalg.lstsq(x * d**0.5, y * d**0.5)[0])
    variance = 1000 * z.reshape(4, 1000, 200).var(axis=1, ddof=1).sum(axis=0)
    assert list(found.se) == pytest.approx(list(variance**0.5), rel=1e-9)


def test_certain_psus_count_as_strata_of_their_own():
    data = sample().query("stratum > 0 or psu == 0")
    data = data.assign(p=np.where((data.stratum == 1) & (data.psu < 2), 1, 0.3))
    design = CLUSTERED | {"probability": "p", "lonely_psu": "average"}
    relabelled = data.assign(stratum=np.where(data.p == 1, 10 + data.psu, data.stratum))
    pd.testing.assert_frame_equal(estimate(data, design=design), estimate(relabelled, design=design))
