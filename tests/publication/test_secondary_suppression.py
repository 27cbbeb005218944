import copy

import pandas as pd
import pytest
from publishing import firms, survey, total

from surveymill.publication.protect import public_rows

EVEN = [10, 11, 12, 13, 14, 15]
WITH_TOTAL = [total("sales", ["region"]), total("all")]
THREE = {"min_companies": 3}


def test_the_smallest_sibling_is_withheld_and_the_total_is_kept():
    result = survey(firms(a=[5, 6], b=EVEN * 2, c=EVEN, d=EVEN * 3), WITH_TOTAL, THREE)
    assert (result.withheld("sales"), result.withheld("all")) == ({"a", "c"}, set())


def test_without_a_margin_nothing_more_is_withheld():
    assert survey(firms(a=[5, 6], b=EVEN), WITH_TOTAL[:1], THREE).withheld("sales") == {"a"}


def test_two_thin_cells_cover_each_other():
    assert survey(firms(a=[5, 6], b=[7, 8], c=EVEN), WITH_TOTAL, THREE).withheld("sales") == {"a", "b"}


@pytest.mark.parametrize("rules", [THREE, {"min_n": 3}])
def test_two_lone_contributors_do_not(rules):
    result = survey(firms(a=[5], b=[7], c=EVEN, d=EVEN * 2), WITH_TOTAL, rules)
    assert result.withheld("sales") == {"a", "b", "c"}


def test_nor_do_two_cells_of_one_company():
    frame = firms(a=[5], b=[7], c=EVEN, d=EVEN * 2)
    frame["owner"] = frame.id.replace("f1", "f0")
    assert survey(frame, WITH_TOTAL, THREE | {"company": "owner"}).withheld("sales") == {"a", "b", "c"}


def test_a_dominated_cell_needs_a_cover_that_is_large_enough():
    frame = firms(a=[1000, 5, 5], tiny=[1, 1, 1], fair=[100] * 4, large=[500] * 6)
    assert survey(frame, WITH_TOTAL, {"p_percent": 20}).withheld("sales") == {"a", "fair"}


def test_a_cell_of_zeros_is_a_last_resort():
    frame = firms(a=[5, 6], zeros=[0] * 4, c=EVEN)
    assert survey(frame, WITH_TOTAL, THREE).withheld("sales") == {"a", "c"}


def test_unreliable_cells_are_covered_unless_the_spec_says_not():
    frame = firms(a=[5, 6], b=EVEN, c=EVEN * 2)
    assert [row.flag for row in survey(frame, WITH_TOTAL, {"min_n": 3}).public] == [
        "unreliable",
        "secondary",
        "",
        "",
    ]
    result = survey(frame, WITH_TOTAL, {"min_n": 3, "protect_unreliable": False})
    assert result.withheld("sales") == {"a"}
    assert not result.findings()


def test_a_few_missing_codes_are_no_cover():
    frame = firms(a=[5, 6], b=EVEN, c=EVEN * 2, unknown=[1]).replace("unknown", None)
    assert survey(frame, WITH_TOTAL, THREE).withheld("sales") >= {"a", "b"}


def test_a_cell_is_withheld_under_its_other_names():
    estimates = [*WITH_TOTAL, total("b", where="region = 'b'"), total("c", where="region = 'c'")]
    result = survey(firms(a=[5, 6], b=EVEN, c=EVEN * 2), estimates, THREE)
    assert result.withheld("sales") == {"a", "b"}
    assert (result.withheld("b"), result.withheld("c")) == ({""}, set())


def test_conditions_that_divide_the_total_between_them_are_found():
    estimates = [total("all"), *(total(code, where=f"region = '{code}'") for code in "abc")]
    result = survey(firms(a=[5, 6], b=EVEN, c=EVEN * 2), estimates, THREE)
    assert [row.name for row in result.public if row.estimate is None] == ["a", "b"]


def test_an_expression_shares_the_pattern_of_its_totals():
    frame = firms(a=[5, 6], b=EVEN, c=EVEN * 2).assign(x=3.0)
    profit = {
        "name": "profit",
        "statistic": "expression",
        "expression": "total(y) - total(x)",
        "by": "region",
    }
    result = survey(frame, [*WITH_TOTAL, total("costs", ["region"], "x"), profit], THREE)
    assert result.withheld("sales") == result.withheld("costs") == result.withheld("profit") == {"a", "b"}


def test_another_variable_is_left_alone():
    frame = firms(a=[900, 5, 5], b=[200] * 6, c=[300] * 6).assign(x=3.0)
    estimates = [*WITH_TOTAL, total("staff", ["region"], "x"), total("all staff", [], "x")]
    result = survey(frame, estimates, {"dominance": [{"n": 1, "k": 80}]})
    assert (result.withheld("sales"), result.withheld("staff")) == ({"a", "b"}, set())


def test_a_change_does_not_give_away_a_wave_that_was_never_released():
    now = firms(a=EVEN, b=EVEN * 2, c=EVEN * 3)
    estimates = [estimate | {"changes": [1]} for estimate in WITH_TOTAL]
    result = survey({"2024": now.iloc[4:], "2025": now}, estimates, THREE)
    assert result.withheld("sales") == set()
    assert result.withheld("sales", "diff_1") == result.withheld("sales", "pct_1") == {"a", "b"}


def test_nor_a_thin_domain_that_has_since_vanished():
    before = firms(a=[5, 6], b=EVEN, c=EVEN * 2)
    estimates = [estimate | {"changes": [1]} for estimate in WITH_TOTAL]
    result = survey({"2024": before, "2025": before.iloc[2:]}, estimates, THREE)
    assert result.withheld("sales", "diff_1") == {"b"}


def test_a_new_table_of_changes_does_not_split_a_total_that_was_published_alone():
    now = firms(a=EVEN, b=EVEN * 2, c=EVEN * 3)
    waves = {"2024": now.iloc[4:], "2025": now}
    first = survey(waves, [total("all")], THREE, wave="2024")
    second = survey(waves, [total("sales", ["region"], changes=[1]), total("all")], THREE, first.public)
    assert second.withheld("sales", "diff_1") == {"a", "b"}


def test_a_change_or_an_average_does_not_give_away_what_its_own_release_withheld():
    now = firms(a=[10] * 30, b=[10] * 30, c=[10] * 40)
    waves = {"2024": now.assign(y=[900.0, *now.y[1:]]), "2025": now}
    estimates = [estimate | {"changes": [1], "averages": [2]} for estimate in WITH_TOTAL]
    first = survey(waves, WITH_TOTAL, {"withhold_cv_pct": 60}, wave="2024")
    second = survey(waves, estimates, {"withhold_cv_pct": 60}, first.public)
    assert second.withheld("sales") == set()
    for measure in ("diff_1", "pct_1", "avg_2"):
        assert second.withheld("sales", measure) == first.withheld("sales") == {"a", "b"}


def test_a_new_vintage_keeps_its_cover_when_another_cell_has_become_smaller():
    first = survey(firms(a=[5, 6], b=EVEN, c=EVEN * 2), WITH_TOTAL, THREE)
    second = survey(firms(a=[5, 6], b=EVEN, c=[1, 1, 1]), WITH_TOTAL, THREE, first.public)
    assert second.withheld("sales") == first.withheld("sales") == {"a", "b"}


def test_a_figure_that_is_already_public_is_no_cover():
    first = survey(firms(a=[5, 6, 7], b=EVEN, c=EVEN * 2), WITH_TOTAL, THREE)
    second = survey(firms(a=[5, 6], b=EVEN, c=EVEN * 2), WITH_TOTAL, THREE, first.public)
    assert (second.withheld("sales"), second.withheld("all")) == ({"a"}, {""})


def test_a_large_table_is_protected_with_one_rectangle():
    cells = [(f"r{r:02}", f"c{c:02}") for r in range(22) for c in range(22) for _ in range(3)]
    frame = pd.DataFrame(cells[1:], columns=["region", "size"]).assign(y=1.5, w=2.0, id=range(len(cells) - 1))
    estimates = [total("both", ["region", "size"]), total("size", ["size"]), *WITH_TOTAL]
    result = survey(frame, estimates, THREE)
    assert len(result.withheld("both")) == sum(row.estimate is None for row in result.public) == 4
    assert not result.findings()


def test_protect_changes_nothing_that_it_is_given():
    result = survey(firms(a=[5, 6], b=EVEN, c=EVEN * 2), WITH_TOTAL, THREE | {"decimals": -1})
    given = (result.spec, result.rows, result.public, result.review)
    before = copy.deepcopy(given)
    assert public_rows(*given) == result.public
    assert given == before
