import copy

import numpy as np
import pytest
from publishing import CELL_WEIGHTS, MONTHS, PRODUCTS, USES, in_span, monthly_releases

TREES = {"products": PRODUCTS, "uses": USES}


@pytest.fixture(scope="module")
def releases(tmp_path_factory):
    return monthly_releases(tmp_path_factory.mktemp("prices"), months=MONTHS[1:])


def weights_under(name, node):
    def is_under(code):
        return code == node or (code is not None and is_under(TREES[name][code]))

    return np.array([weight * is_under(cell) for cell, weight in CELL_WEIGHTS.items()], dtype=float)


def value_and_gradient(row, levels):
    """A figure as a function of every cell's level in every month, for a reader who knows the weights."""

    def total(node, wave):
        gradient = np.zeros_like(levels)
        gradient[MONTHS.index(wave)] = weights_under(row.name, node)
        return (gradient * levels).sum(), gradient.ravel()

    node = row.codes[0][1]
    now, d_now = total(node, row.wave)
    if row.measure == "level":
        return now / d_now.sum(), d_now
    then, d_then = total(node, *row.other_waves)
    base, d_base = total(node if row.measure == "pct_1" else TREES[row.name][node], *row.other_waves)
    return 100 * (now - then) / base, d_now - d_then - (now - then) / base * d_base


def test_no_withheld_level_change_or_contribution_is_in_the_span_of_the_published(releases):
    exact = {
        (r.wave, r.codes[0][1]): r.estimate for one in releases for r in one.rows if r.measure == "level"
    }
    levels = np.array([[exact[month, cell] for cell in CELL_WEIGHTS] for month in MONTHS])
    rows = [row for one in releases for row in one.public if row.measure == "level" or row.other_waves]
    known = []
    for row in (row for row in rows if row.estimate is not None):
        value, gradient = value_and_gradient(row, levels)
        assert row.estimate == pytest.approx(value, abs=1e-9)
        known.append(gradient)
    withheld = [row for row in rows if row.estimate is None]
    assert {row.measure for row in withheld} == {"level", "pct_1", "contribution_1"}
    assert not in_span(known, [value_and_gradient(row, levels)[1] for row in withheld]).any()
    assert releases[-1].row("products", "code=all").estimate is not None
    assert not any(one.findings() for one in releases)


def test_months_are_provisional_inside_the_window_and_then_final(releases):
    _, march, april = releases
    assert march.row("products", "code=all").flag == "provisional"
    assert april.row("products", "code=all", wave="2025-03").flag == ""
    assert april.row("products", "code=all").flag == "provisional"


def test_contributions_that_do_not_add_up_block(releases):
    result = copy.deepcopy(releases[-1])
    next(row for row in result.rows if row.measure == "contribution_1").estimate += 0.01
    assert result.findings()["contributions add up"].rule.blocking
