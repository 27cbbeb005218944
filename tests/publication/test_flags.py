import subprocess
import sys

import pytest
from publishing import firms, survey, total

from surveymill.core.errors import InputError

EVEN = [10, 11, 12, 13, 14, 15]
BY_REGION = [total("sales", ["region"])]


def flags(rules, **regions):
    return {row.codes[0][1]: row.flag for row in survey(firms(**regions), BY_REGION, rules).public}


def test_without_rules_the_public_table_is_the_result_table():
    result = survey(firms(a=[1.23456789], b=EVEN), BY_REGION, None)
    assert result.public == result.rows
    assert result.row("sales", "region=a").estimate == 2 * 1.23456789
    assert {row.flag for row in result.public} <= {"", "caution"}


def test_flags_import_nothing_heavy():
    script = (
        "import sys, surveymill.publication.flags; print({'scipy', 'jinja2', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_cv_bands_follow_each_figures_own_cv():
    frame = firms(a=[10] * 40, b=[10] * 10, c=[10] * 3)
    result = survey(frame, BY_REGION, {"caution_cv_pct": 16.5, "withhold_cv_pct": 33.3})
    a, b, c = (row.cv_pct for row in result.rows)
    assert a < 16.5 < b < 33.3 < c
    assert [row.flag for row in result.public] == ["", "caution", "unreliable"]
    assert [row.estimate for row in result.public] == [800, 200, None]


@pytest.mark.parametrize(
    ("rules", "flag"),
    [({"min_n": 3}, "unreliable"), ({"min_df": 2}, "unreliable"), ({"min_companies": 3}, "confidential")],
)
def test_a_cell_just_at_a_least_number_is_published(rules, flag):
    assert flags(rules, a=[5, 6], b=[5, 6, 7]) == {"a": flag, "b": ""}


def test_dominance_is_more_than_k_percent_and_counts_losses_by_size():
    rules = {"dominance": [{"n": 1, "k": 80}, {"n": 2, "k": 90}]}
    found = flags(rules, at=[80, 10, 10], one=[81, 7, 6, 6], two=[50, 41, 9], loss=[-90, 5, 5])
    assert found == {"at": "", "one": "confidential", "two": "confidential", "loss": "confidential"}


def test_the_p_percent_rule_looks_at_what_the_second_largest_cannot_see():
    assert flags({"p_percent": 10}, at=[100, 90, 10], under=[100, 90, 9]) == {
        "at": "",
        "under": "confidential",
    }


def test_the_units_of_a_company_count_as_one():
    frame = firms(a=[5, 6, 7], b=[5, 6, 7]).assign(owner=list("xxyxyz"))
    assert survey(frame, BY_REGION, {"min_companies": 3, "company": "owner"}).withheld("sales") == {"a"}


@pytest.mark.parametrize(("contributions", "withheld"), [("weighted", {"a"}), ("unweighted", set())])
def test_contributions_are_weighted_unless_the_spec_says_not(contributions, withheld):
    frame = firms(a=[10, 10, 10]).assign(w=[100.0, 1.0, 1.0])
    rules = {"dominance": [{"n": 1, "k": 80}], "contributions": contributions}
    assert survey(frame, BY_REGION, rules).withheld("sales") == withheld


@pytest.mark.parametrize(
    "keys",
    [
        {"statistic": "ratio", "variable": "y", "denominator": "x"},
        {"statistic": "expression", "expression": "total(y) - total(x)"},
    ],
)
def test_dominance_in_a_second_column_counts(keys):
    frame = firms(a=[5, 6, 7], b=[5, 6, 7]).assign(x=[90.0, 1, 1, 2, 2, 2])
    result = survey(frame, [{"name": "mixed", "by": "region"} | keys], {"dominance": [{"n": 1, "k": 80}]})
    assert result.withheld("mixed") == {"a"}


def test_every_quantile_of_a_thin_domain_is_withheld():
    median = {
        "name": "q",
        "statistic": "quantile",
        "variable": "y",
        "by": "region",
        "probabilities": [0.25, 0.5],
    }
    assert survey(firms(a=[5, 6], b=EVEN), [median], {"min_companies": 3}).withheld("q") == {
        "a 0.25",
        "a 0.5",
    }


def test_the_preview_shows_the_flag_and_its_reason_and_withholds_nothing():
    result = survey(firms(a=[5], b=EVEN, c=EVEN * 2), [*BY_REGION, total("all")], {"min_companies": 3})
    assert [row.flag for row in result.rows] == [row.flag for row in result.public]
    assert result.rows[0].estimate == 10
    assert "fewer than 3 companies" in result.rows[0].note


def test_a_withheld_row_keeps_nothing_that_tells_it_from_its_cover():
    result = survey(
        firms(a=[5], b=EVEN, c=EVEN * 2),
        [total("sales", ["region"], deff=True), total("all")],
        {"min_companies": 3},
    )
    sensitive, cover = result.row("sales", "region=a"), result.row("sales", "region=b")
    assert sensitive.cells()[3:] == cover.cells()[3:]
    assert all(isinstance(cell, str) or cell is None for cell in sensitive.cells())


def test_a_variance_function_fitted_to_a_withheld_cell_is_not_published():
    frame = firms(a=[5, 6], b=EVEN, c=EVEN * 2, d=EVEN * 3, e=EVEN * 5)
    result = survey(frame, [total("sales", ["region"], gvf="inverse")], {"min_companies": 3})
    assert any("GVF" in row.note and row.gvf_cv_pct for row in result.rows)
    assert not any("GVF" in row.note or row.gvf_cv_pct for row in result.public)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"headlines": ["sale"]}, 'Did you mean "sales"'),
        ({"rounding": {"sails": {"decimals": 1}}}, "publication.rounding"),
        ({"caution_cv_pct": 40, "withhold_cv_pct": 30}, "never apply"),
        ({"decimals": 1, "significant_digits": 3}, "Keep one"),
        ({"min_companies": 3, "company": "regoin"}, "regoin"),
    ],
)
def test_faulty_rules_are_refused(rules, message):
    with pytest.raises(InputError, match=message):
        survey(firms(a=EVEN), BY_REGION, rules)
