"""Two indexes from sampled quotes, transactions and a supplied series, against a computation item by item."""

import math
from statistics import mean, median

import numpy as np
import pytest
from index_survey import wave
from price_files import (
    FLOW,
    GAPS,
    ITEMS,
    LINK,
    METHODS,
    NOW,
    PATHS,
    WEIGHTS,
    figures,
    mixed,
    quotes,
    tree,
    write,
)


def cell_levels(cell, multiplier):
    if cell not in METHODS:
        return PATHS[cell] / PATHS[cell][0]
    formula, rule = METHODS[cell]
    items = [one for one in ITEMS if one["cell"] == cell]
    weight = {
        one["item"]: multiplier[one["company"]]
        * {"dutot": PATHS[one["item"]][0], "carli": 1}.get(formula, one["w"] * one["value"])
        for one in items
    }
    held, found = dict.fromkeys(weight, 1.0), [1.0]

    def average(relatives):
        logs = formula == "weighted-jevons"
        value = sum(weight[i] * (math.log(r) if logs else r) for i, r in relatives.items()) / sum(
            weight[i] for i in relatives
        )
        return math.exp(value) if logs else value

    for t in range(1, NOW + 1):
        priced = {item: PATHS[item][t] / PATHS[item][0] for item in weight if (item, t) not in GAPS}
        movement = average(priced) / average({item: held[item] for item in priced})
        held = {item: priced.get(item, relative * movement) for item, relative in held.items()}
        found.append(average(priced if rule == "omit" else held))
    return np.array(found)


def by_hand(multiplier):
    cells, roots = {cell: cell_levels(cell, multiplier) for cell in FLOW}, {}
    for name, (old, new) in WEIGHTS.items():
        before = sum(weight * cells[cell] for cell, weight in old.items()) / sum(old.values())
        after = sum(
            weight * cells[cell] / (cells[cell][1:4].mean() if name == "in" else 1)
            for cell, weight in new.items()
        )
        roots[name] = 100 * np.append(before[:LINK], before[LINK] * after[LINK:] / after[LINK])
    roots["terms"] = 100 * roots["out"] / roots["in"]
    found = {(FLOW[cell], cell, "level"): 100 * cells[cell][NOW] for cell in METHODS}
    for name, level in roots.items():
        code = "T/T" if name == "terms" else "T"
        found[name, code, "level"], found[name, code, "avg_year"] = level[NOW], mean(level[1:])
        found[name, code, "pct_1"] = 100 * (level[NOW] / level[NOW - 1] - 1)
    return found


def vector(multiplier):
    return np.array(list(by_hand(multiplier).values()))


def brute_force(method):
    """Each of the two strata has three companies."""
    shifts = [np.array([(0.5, -1)[m == n] * (m % 2 == n % 2) for m in range(6)]) for n in range(6)]
    if method == "jackknife":
        return sum((vector(1 + shift) - vector(np.ones(6))) ** 2 for shift in shifts) * 2 / 3
    return (
        sum(((vector(1 + 1e-5 * shift) - vector(1 - 1e-5 * shift)) / 2e-5) ** 2 for shift in shifts) * 2 / 3
    )


@pytest.mark.parametrize("method", ["taylor", "jackknife"])
def test_estimates_and_errors_agree_with_brute_force(tmp_path, method):
    found, expected = figures(mixed(tmp_path, method), NOW), by_hand(np.ones(6))
    assert [found[*key, NOW].estimate for key in expected] == pytest.approx(
        list(expected.values()), rel=1e-11
    )
    assert [found[*key, NOW].se for key in expected] == pytest.approx(brute_force(method) ** 0.5, rel=1e-6)
    top, supplied = found["in", "T", "level", NOW], found["in", "s", "level", NOW]
    assert top.unsampled_pct == pytest.approx(37.5)
    assert "38% of the weight is from sources with no sampling error" in top.note
    assert math.isnan(supplied.se) and (supplied.method, supplied.flag) == ("", "provisional")


@pytest.mark.parametrize("method", ["taylor", "jackknife", "bootstrap"])
def test_base_prices_on_each_row_give_the_same_errors(tmp_path, method):
    keys = {"links": [], "structure": f"in-{wave(0)}.csv"}
    plain, restated = (
        figures(mixed(tmp_path, method, index=keys | more), NOW) for more in ({}, {"base_price": "base"})
    )
    for column in ("estimate", "se"):
        assert [getattr(row, column) for row in restated.values()] == pytest.approx(
            [getattr(row, column) for row in plain.values()], nan_ok=True
        )


def test_the_yearly_medians_are_those_of_the_months(tmp_path):
    found = figures(mixed(tmp_path, index={"medians": True}), NOW, 1)
    months = [found["in", "T", "pct_1", t] for t in range(1, NOW + 1)]
    assert found["in", "T", "median_change_1", NOW].estimate == pytest.approx(
        median(abs(row.estimate) for row in months)
    )
    assert found["in", "T", "median_se_1", NOW].estimate == pytest.approx(median(row.se for row in months))
    assert ("in", "s", "median_se_1", NOW) not in found


def test_a_cell_with_no_item_has_no_bias_bound(tmp_path):
    rows = [row | {"w": 2} for row in quotes(a1=[1, 2, 3], a2=[1, 3, 4], a3=[1, 1, 4])]
    spec = write(
        tmp_path,
        {"prices": rows, "structure": tree("a", "b")},
        {"formula": "carli", "changes": [1]},
        design={"weight": "w"},
    )
    bounds = {code: figures(spec, 2)["e", code, "pct_1", 2].bias_bound for code in "Tab"}
    assert math.isnan(bounds["b"]) and bounds["T"] == bounds["a"] > 0
