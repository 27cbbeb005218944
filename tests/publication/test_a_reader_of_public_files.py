"""A reader who has estimates.csv and nothing else.

It finds the sums from the codes, with none of our code.
"""

import csv
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from publishing import firms, publish, survey, total
from scipy.optimize import linprog

from surveymill import InputError
from surveymill.publication.disclosure.ranges import range_table
from surveymill.publication.outputs.flat import write_estimates

RULES = {"min_companies": 3, "p_percent": 10}
EVEN = [10, 11, 12, 13, 14, 15]
WITH_TOTAL = [total("sales", ["region"]), total("all")]


def public_file(result, folder):
    write_estimates(result.release(), folder / "estimates.csv")
    with (folder / "estimates.csv").open() as file:
        lines = [line for line in csv.DictReader(file) if line["measure"] == "level"]
    return {frozenset(filter(None, line["domain"].split(";"))): line for line in lines}


def bounds(lines, codes):
    """The least and the greatest value of a withheld cell that fit the published ones."""
    inner = [one for one in lines if len(one) == max(map(len, lines))]
    unknown = [one for one in inner if not lines[one]["estimate"]]
    margins = [one for one in lines if lines[one]["estimate"] and any(one <= cell for cell in unknown)]
    sums = [[one <= cell for cell in unknown] for one in margins]
    rests = [
        float(lines[one]["estimate"])
        - sum(float(lines[cell]["estimate"] or 0) for cell in inner if one <= cell)
        for one in margins
    ]
    own = np.array([codes <= cell for cell in unknown], dtype=float)
    known = sum(float(lines[cell]["estimate"] or 0) for cell in inner if codes <= cell)
    low, high = (linprog(sign * own, A_eq=sums or None, b_eq=rests or None).fun for sign in (1, -1))
    return known + low, math.inf if high is None else known - high


def random_table(seed, shape, count):
    rng = np.random.default_rng(seed)
    codes = {
        f"v{axis}": rng.choice(size, count, p=rng.dirichlet(np.full(size, 2.0)))
        for axis, size in enumerate(shape)
    }
    frame = pd.DataFrame(codes | {"y": rng.lognormal(4, 1.3, count), "w": 2.0, "id": range(count)})
    return frame, survey(frame, [total("y", list(codes), margins=True)], RULES)


@pytest.mark.parametrize(
    ("seed", "shape", "count"),
    [(0, (5, 4), 90), (1, (6, 6), 200), (2, (4, 3, 3), 250), (3, (12, 9, 4), 6000), (4, (25, 22), 5000)],
)
def test_every_sensitive_cell_keeps_its_range(tmp_path, seed, shape, count):
    frame, result = random_table(seed, shape, count)
    lines, sensitive = public_file(result, tmp_path), []
    for size in range(len(shape) + 1):
        for columns in itertools.combinations(frame.columns[: len(shape)], size):
            for codes, own in frame.groupby(list(columns)) if columns else [((), frame)]:
                values = sorted(2 * own["y"], reverse=True)
                if len(values) < 3 or sum(values[2:]) < 0.1 * values[0]:
                    sensitive.append((frozenset(map("{}={}".format, columns, codes)), values))
    assert len(sensitive) > 2
    for codes, values in sensitive[:: 1 + len(sensitive) // 25]:
        low, high = bounds(lines, codes)
        assert not lines[codes]["estimate"]
        assert low <= 0.9 * sum(values) + 1e-6
        assert high >= max(1.1 * sum(values), 1.1 * values[0] + sum(values[1:2])) - 1e-6
    assert not result.findings()


def test_the_review_page_has_the_ranges_that_the_reader_finds(tmp_path):
    _, result = random_table(0, (5, 4), 90)
    lines, table = public_file(result, tmp_path), range_table(result.rows, result.public, result.review)
    for title, _, _, low, high, kind in table.lines:
        assert (low, high) == pytest.approx(bounds(lines, frozenset(title.split()[1].split(";"))), abs=1e-5)
        assert kind == "exact"


def test_the_margins_errors_do_not_give_a_withheld_cell(tmp_path):
    """In a simple random sample, a total's variance is n/(n - 1) (Q - T²/n), with Q its sum of squares."""
    rng = np.random.default_rng(5)
    cells = [
        (row, column)
        for row in "abcd"
        for column in "wxyz"
        for _ in range(2 if (row, column) == ("a", "w") else 9)
    ]
    frame = pd.DataFrame(cells, columns=["row", "column"]).assign(
        y=rng.uniform(50, 150, len(cells)), w=5.0, id=range(len(cells))
    )
    content = {"survey": {"name": "t"}, "input": {"id": "id"}, "design": {"weight": "w", "strata": "row"}}
    content |= {"estimate": [total("y", ["row", "column"], margins=True)], "publication": RULES}
    result = publish(content, tmp_path, "2025", frames={("wave", "2025"): frame})
    sizes = frame.groupby("row").size()
    truth = 5 * frame.query("row == 'a' and column == 'w'")["y"].sum()

    def guesses(rows):
        """The values of the cell at which the equations of all the margins' errors can be met."""
        table = {frozenset(row.codes): row for row in rows}
        hidden = {frozenset(row.codes) for row in result.public if row.estimate is None}
        (other_row,), (other_column,) = (
            {dict(one)[name] for one in hidden} - {own} for name, own in (("row", "a"), ("column", "w"))
        )

        def miss(value):
            totals = {
                (one["row"], one["column"]): table[frozenset(one.items())].estimate
                for one in map(dict, table)
                if len(one) == 2
            }
            for cell, sign in (
                (("a", "w"), 1),
                (("a", other_column), -1),
                ((other_row, "w"), -1),
                ((other_row, other_column), 1),
            ):
                totals[cell] = next(
                    r.estimate for r in result.rows if r.codes == (("row", cell[0]), ("column", cell[1]))
                ) + sign * (value - truth)
            rest = 0
            for sign, name, codes in ((1, "row", ("a", other_row)), (-1, "column", ("w", other_column))):
                for code in codes:
                    rest += sign * table[frozenset({(name, code)})].se ** 2
                    for (row, column), one in totals.items():
                        if code == (row, column)[name == "column"]:
                            cell, n = frozenset({("row", row), ("column", column)}), sizes[row]
                            if name == "row":
                                rest -= (
                                    (one**2 - one * table[frozenset({("row", row)})].estimate)
                                    / (n - 1)
                                    * (cell not in hidden)
                                )
                                rest += (
                                    one
                                    * table[frozenset({("row", row)})].estimate
                                    / (n - 1)
                                    * (cell in hidden)
                                )
                            else:
                                rest -= one**2 / (n - 1) * (cell in hidden)
                            rest -= sign * table[cell].se ** 2 if cell not in hidden else 0
            return rest

        values = np.linspace(0.5 * truth, 1.5 * truth, 101)
        misses = np.array([miss(value) for value in values])
        return values[1:][np.diff(np.sign(misses)) != 0]

    assert np.abs(guesses(result.rows) / truth - 1).min() < 0.011
    assert (np.abs(guesses(result.public) / truth - 1) > 0.1).all()
    exact = [
        one.se == other.se for one, other in zip(result.rows, result.public, strict=True) if other.estimate
    ]
    assert sum(exact) == len(exact) - 2
    assert all(
        other.se >= one.se for one, other in zip(result.rows, result.public, strict=True) if other.estimate
    )


def test_a_cell_of_three_loses_its_error_and_another_covers_that():
    result = survey(firms(a=[5, 6, 9], b=EVEN, c=EVEN * 2), WITH_TOTAL, RULES)
    three, cover, other = (result.row("sales", f"region={code}") for code in "abc")
    assert (three.estimate, three.se, three.cv_pct, three.ci_low, three.n) == (40, None, None, None, 3)
    assert (cover.se, other.se) == (63, result.rows[2].se)
    assert cover.ci_high - cover.estimate == pytest.approx(63 * 2.570582)
    assert not result.findings()


def test_an_error_that_gives_the_largest_company_is_rounded_up():
    row = survey(firms(a=[1000, *[30] * 9], b=EVEN * 9), WITH_TOTAL[:1], RULES).row("sales", "region=a")
    assert (row.se, row.note) == (2000, "the se is rounded up, so that it discloses no respondent")


def test_a_sample_size_does_not_stand_in_for_a_withheld_count():
    frame = firms(a=[5, 6], b=[900] * 5, c=EVEN * 2).assign(one=1.0)
    counts = [total("count", ["region"], "one"), total("everyone", [], "one")]
    result = survey(frame, [*WITH_TOTAL, *counts], RULES)
    assert (result.withheld("count"), result.withheld("sales")) == ({"a", "b"}, {"a", "c"})
    assert result.row("sales", "region=b").n is None


def test_a_tiny_cell_is_no_cover_under_min_companies_alone():
    frame = firms(a=[500, 600], tiny=[1] * 5, c=EVEN * 9)
    assert survey(frame, WITH_TOTAL, {"min_companies": 3}).withheld("sales") == {"a", "c"}
    assert survey(frame, WITH_TOTAL, {"min_companies": 3, "range_pct": 0}).withheld("sales") == {"a", "tiny"}


def test_the_cover_stays_where_it_was_last_wave():
    waves = {"2024": firms(a=[5, 6], b=EVEN, c=EVEN * 2), "2025": firms(a=[5, 6], b=EVEN * 3, c=EVEN * 2)}
    assert survey(waves, WITH_TOTAL, RULES).withheld("sales") == {"a", "c"}
    first = survey(waves, WITH_TOTAL, RULES, wave="2024")
    assert (
        survey(waves, WITH_TOTAL, RULES, first.public).withheld("sales")
        == first.withheld("sales")
        == {"a", "b"}
    )


def test_a_figure_that_was_public_at_another_value_gives_a_warning():
    first = survey(firms(a=[5, 6, 7], b=EVEN, c=EVEN * 2), WITH_TOTAL, RULES)
    second = survey(firms(a=[5, 13.1], b=EVEN, c=EVEN * 2), WITH_TOTAL, RULES, first.public)
    assert "sales region=a in 2025" in second.findings()["withheld figures were never public"].offenders


def test_an_identity_ties_the_patterns_of_its_variables():
    frame = firms(a=[900, 5, 5, 5], b=EVEN * 9, c=EVEN * 20).assign(
        home=lambda f: 200.0 + f.index, sales=lambda f: f.y + f.home
    )
    estimates = [total(name, ["region"], name, margins=True) for name in ("sales", "y", "home")]
    assert [survey(frame, estimates, RULES).withheld(name) for name in ("sales", "y", "home")] == [
        set(),
        {"a", "b"},
        set(),
    ]
    result = survey(frame, estimates, RULES | {"identities": [{"total": "Sales", "parts": ["y", "home"]}]})
    assert result.withheld("y") == result.withheld("sales") | result.withheld("home") == {"a", "b"}
    with pytest.raises(InputError, match='names "hom", which no estimate sums'):
        survey(frame, estimates, RULES | {"identities": [{"total": "sales", "parts": ["y", "hom"]}]})


def test_a_wholly_imputed_cell_and_a_light_one_are_no_cover(tmp_path):
    weights, priced = {"thin": 20, "gone": 20, "light": 1, "fair": 15, "heavy": 44}, {"thin": 2, "gone": 0}
    nodes = "".join(f"{cell},all,{weight}\n" for cell, weight in weights.items())
    (tmp_path / "tree.csv").write_text(f"code,parent,weight\nall,,\n{nodes}")
    base = pd.DataFrame(
        [{"item": f"{cell}{n}", "cell": cell, "n": n, "price": 10.0} for cell in weights for n in range(5)]
    )
    later = base[base["n"] < base["cell"].map(priced).fillna(5)].assign(price=lambda f: 10 + f.index / 10)
    index = {
        "name": "e",
        "price": "price",
        "cell": "cell",
        "structure": "tree.csv",
        "base": "2024",
        "formula": "jevons",
    }
    content = {
        "survey": {"name": "t"},
        "input": {"id": "item"},
        "index": index,
        "publication": {"min_companies": 3},
    }
    result = publish(content, tmp_path, "2025", frames={("wave", "2024"): base, ("wave", "2025"): later})
    assert result.withheld("e") == {"thin", "gone", "fair"}
    assert not result.findings()
