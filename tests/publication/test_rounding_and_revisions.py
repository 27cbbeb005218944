import pytest
from publishing import firms, survey, total

from surveymill.core.results import Row
from surveymill.publication.revisions import compare
from surveymill.publication.rounding import round_to, rounded
from surveymill.spec.publication import Rounding

EVEN = [10, 11, 12, 13, 14, 15]


def figure(estimate, se=1.0, name="sales", measure="level", wave="2025", **fields):
    return Row(wave, name, (), "", measure, estimate, se, **fields)


@pytest.mark.parametrize(
    ("value", "decimals", "expected"),
    [
        (2.5, 0, 3),
        (-2.5, 0, -3),
        (2.675, 2, 2.68),
        (1249.9999999999998, -2, 1300),
        (1e300, 15, 1e300),
        (123456789012345.0, 0, 123456789012345),
    ],
)
def test_halves_go_away_from_zero_whatever_the_last_bit(value, decimals, expected):
    assert round_to(value, decimals) == expected


def test_precision_is_rounded_too_and_intervals_outwards():
    row = figure(12345.6, 678.9, cv_pct=5.4991, ci_low=10999.0, ci_high=13601.0)
    public = rounded(row, Rounding(significant_digits=3))
    assert public.cells()[5:10] == [12300, 700, 5.5, 10900, 13700]


def test_a_small_error_is_not_published_as_zero():
    assert rounded(figure(5000.0, 3.7), Rounding(decimals=-3)).se == 4


def test_rounding_to_thousands_leaves_a_percent_change_readable():
    assert rounded(figure(3.14, measure="pct_1"), Rounding(decimals=-3)).estimate == 3.1
    assert rounded(figure(3.146, measure="pct_1"), Rounding(percent_decimals=2)).estimate == 3.15


def test_an_estimate_may_have_its_own_rounding():
    rules = {"decimals": -1, "rounding": {"fine": {"decimals": 1}}}
    result = survey(firms(a=[11.111, 22.222]), [total("coarse"), total("fine")], rules)
    assert [row.estimate for row in result.public] == [70, 66.7]


def test_a_revision_is_measured_in_the_new_standard_error():
    (revision,) = compare([figure(100.0, 8.0)], [figure(110.0, 4.0)])
    assert revision.cells()[5:] == ["revised", 100, 110, 10, 2.5, 8, 4]


def test_noise_and_a_new_wave_are_no_revisions():
    assert not compare([figure(100.0)], [figure(100 + 1e-12), figure(5.0, wave="2026")])
    assert not compare([figure(0.0, 0.0, measure="pct_1")], [figure(2e-14, 1e-15, measure="pct_1")])


def test_figures_that_come_and_go_are_listed():
    found = compare([figure(1.0, name="old")], [figure(2.0, name="new")])
    assert [(one.row.name, one.status) for one in found] == [("new", "added"), ("old", "removed")]


def test_revisions_hold_no_value_of_a_cell_while_it_is_withheld():
    estimates, rules = [total("sales", ["region"])], {"min_companies": 3}
    first = survey(firms(a=[5, 6], b=[5, 6, 7], c=[1, 2], d=EVEN), estimates, rules)
    second = survey(firms(a=[5, 6, 7], b=[5, 6], c=[1, 3], d=[*EVEN, 1]), estimates, rules, first.public)
    found = {one.row.domain: one.cells()[5:9] for one in compare(first.public, second.public)}
    assert found == {
        "region=a": ["released", None, 36, None],
        "region=b": ["withheld", None, None, None],
        "region=d": ["revised", 150, 152, 2],
    }
    assert [row.flag for row in second.public] == ["", "confidential", "confidential", "revised"]
