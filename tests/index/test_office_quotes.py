"""Quotes as offices hold them, and an index that goes on from a published one.

The answers are worked here.
"""

import math

import pandas as pd
import pytest
from index_survey import wave
from price_files import figures, levels, quotes, tree, write

from surveymill import InputError

PRICES = {"a1": [10, 12, 15], "a2": [30, 30, 33], "b1": [5, 6, 9]}
JEVONS = {"formula": "jevons"}


def test_each_cell_takes_its_own_formula_and_none_has_an_error(tmp_path):
    prices = {f"{cell}{item}": PRICES[f"a{item}"] for cell in "abc" for item in (1, 2)}
    files = {
        "prices": quotes(**prices),
        "structure": tree("a", "b", "c", formula={"a": "dutot", "b": "Carli"}),
    }
    found = figures(write(tmp_path, files, JEVONS), 2)
    assert [found["e", cell, "level", 2].estimate for cell in "abc"] == pytest.approx(
        [120, 130, 100 * 1.65**0.5]
    )
    assert all(math.isnan(row.se) and row.df is pd.NA and not row.method for row in found.values())


def test_a_replacement_in_a_dutot_index_counts_at_its_own_price(tmp_path):
    rows = quotes(a1=[10, 20, 20], a2=[30]) + quotes(a3=[None, 50, 100])[1:]
    files = {
        "prices": rows,
        "structure": tree("a"),
        "events": [{"t": 1, "item": "a3", "event": "replace", "replaces": "a2"}],
    }
    assert levels(write(tmp_path, files, {"formula": "dutot", "events": "events.csv"}), 2) == pytest.approx(
        [100, 200, 200 * 120 / 70]
    )


def test_omitted_prices_are_not_imputed_and_a_tariff_stands_still(tmp_path):
    rows = quotes(a1=[10, 20, None, 20], a2=[10, 10, 11, 12], b1=[5, None, None, 6])
    files = {"prices": rows, "structure": tree("a", "b", missing_prices={"b": "carry-forward"})}
    spec = write(tmp_path, files, {"formula": "carli", "missing_prices": "omit"})
    assert levels(spec, 3) == pytest.approx([100, 150, 110, 160])
    assert levels(spec, 3, "b") == pytest.approx([100, 100, 100, 120])
    assert figures(spec, 2)["e", "b", "level", 2].note.endswith("so it stands still")


def restated(*rows):
    return [
        dict(zip(("t", "item", "price", "base", "value"), row, strict=True)) | {"cell": "a"} for row in rows
    ]


@pytest.mark.parametrize(
    ("rule", "second"),
    [("omit", 150), ("cell", 100 * (1.5 + 3 * 1.2 * 1.5 / 1.1) / 4), ("carry-forward", 127.5)],
)
def test_rows_carry_their_own_base_prices_and_values(tmp_path, rule, second):
    rows = restated(
        (1, "x", 11, 10, 1),
        (1, "y", 24, 20, 3),
        (2, "x", 75, 50, 1),
        (3, "x", 80, 50, 2),
        (3, "y", 26, 20, 3),
        (3, "z", 5, 5, 5),
    )
    keys = {"base_price": "base", "value": "value", "missing_prices": rule}
    spec = write(tmp_path, {"prices": rows, "structure": tree("a")}, keys)
    assert levels(spec, 3) == pytest.approx([100, 117.5, second, 121])
    assert levels(spec, 2) == pytest.approx([100, 117.5, second])


def test_base_prices_start_again_at_a_link(tmp_path):
    keys = {"base_price": "base", "value": "value", "links": wave(1)}
    files = {"prices": restated((1, "x", 12, 10, 1), (2, "x", 18, 12, 1)), "structure": tree("a")}
    assert levels(write(tmp_path, files, keys), 2) == pytest.approx([100, 120, 180])
    for base, words in (
        (10, "did not start again at the link of 2025-01"),
        (None, 'no positive number in column "base"'),
    ):
        files["prices"][1]["base"] = base
        with pytest.raises(InputError, match=words):
            levels(write(tmp_path, files, keys), 2)


def test_a_seasonal_item_needs_no_base_price(tmp_path):
    rows = [
        row | {"summer": int(row["item"] == "a2")}
        for row in quotes(a1=[10, 11, 11, 11], a2=[None, 4, 9, None])
    ]
    files = {"prices": rows, "structure": tree("a")}
    with pytest.raises(InputError, match="no price in the base wave"):
        levels(write(tmp_path, files, JEVONS), 3)
    spec = write(tmp_path, files, JEVONS | {"seasonal": "summer"})
    assert levels(spec, 3) == pytest.approx([100, 110, 165, 165])
    figures(spec, 3, said=(said := []))
    assert not said


@pytest.mark.parametrize("in_sample", [False, True])
def test_foreign_prices_are_converted_at_the_rate_of_their_wave(tmp_path, in_sample):
    sample = [{"item": "a1", "cell": "a", "money": "EUR"}, {"item": "a2", "cell": "a", "money": "GBP"}]
    rows = [
        row | ({} if in_sample else sample[row["item"] == "a2"]) for row in quotes(a1=[10, 10], a2=[7, 7])
    ]
    files = {
        "prices": rows,
        "sample": sample,
        "structure": tree("a"),
        "rates": [{"t": 0, "currency": "EUR", "rate": 2}],
    }
    keys = {"formula": "carli", "currency": "money", "home_currency": "GBP", "rates": "rates.csv"}
    with pytest.raises(InputError, match='no rate for some prices: "EUR" in 2025-01'):
        levels(write(tmp_path, files, keys, input={"sample": "sample.csv"}), 1)
    files["rates"].append({"t": 1, "currency": "EUR", "rate": 3})
    assert levels(write(tmp_path, files, keys, input={"sample": "sample.csv"}), 1) == pytest.approx(
        [100, 125]
    )


@pytest.mark.parametrize(
    "names", [("2024-12", "2025-01", "2025-02"), ("X2024.12", "price_2025_01", "Feb 2025")]
)
def test_a_file_may_have_a_column_for_each_wave(tmp_path, names):
    rows = [
        {"item": item, "cell": item[0]} | dict(zip(names, own, strict=True)) for item, own in PRICES.items()
    ]
    spec = write(
        tmp_path,
        {"prices": rows, "structure": tree("a", "b")},
        JEVONS,
        input={"period": None, "wide": "price"},
    )
    assert levels(spec, 2, "b") == pytest.approx([100, 120, 180])


def test_an_unpriced_cell_moves_as_its_note_says(tmp_path):
    parents = {"T": None, "G": "T", "a": "G", "b": "G", "c": "T", "d": "T"}
    structure = [
        {"code": code, "parent": up, "weight": {"a": 5, "b": 45, "c": 30, "d": 20}.get(code)}
        for code, up in parents.items()
    ]
    files = {"prices": quotes(a1=[1, 1.2], b1=[1], c1=[1, 1], d1=[1]), "structure": structure}
    usual, exact = (
        figures(write(tmp_path, files, JEVONS | keys), 1) for keys in ({}, {"unpriced_cells": "parent"})
    )
    assert usual["e", "d", "level", 1].estimate == pytest.approx(100 + 20 * 5 / 35)
    assert usual["e", "d", "level", 1].note.endswith("moves with the priced cells under T")
    assert [exact["e", code, "level", 1].estimate for code in "dT"] == pytest.approx([112.5, 112.5])
    assert exact["e", "d", "level", 1].note.endswith("moves with T")


def history(t):
    return [
        {"t": t, "code": code, "level": level * 1.01**t}
        for code, level in (("T", 130), ("a", 150), ("b", 90))
    ]


def test_history_gives_levels_changes_averages_references_and_weights(tmp_path):
    past = [row for t in range(-23, 1) for row in history(t) if (t, row["code"]) != (-10, "b")]
    files = {"prices": quotes(a1=[1, 1.1, 1.2], b1=[1, 1, 1]), "structure": tree("a", "b"), "history": past}
    keys = JEVONS | {"history": "history.csv", "changes": [12], "averages": ["quarter"]}
    found = figures(write(tmp_path, files, keys), 2, -30)
    assert [found["e", code, "level", 2].estimate for code in "Tab"] == pytest.approx([143, 180, 90])
    assert found["e", "T", "pct_12", 2].estimate == pytest.approx(100 * (1.1 * 1.01**10 - 1))
    assert found["e", "b", "pct_12", 2].note == "not available: the history has no level for 2024-02"
    assert found["e", "a", "avg_quarter", 0].estimate == pytest.approx(150 * (1 + 1.01**-1 + 1.01**-2) / 3)
    assert found["e", "a", "level", -23].estimate == pytest.approx(150 * 1.01**-23)
    assert ("e", "b", "level", -10) not in found

    rebased = figures(write(tmp_path, files, keys | {"reference": [wave(-1), wave(0)]}), 2)[
        "e", "a", "level", 2
    ]
    assert (rebased.estimate, rebased.note) == (
        pytest.approx(120 / ((1 + 1 / 1.01) / 2)),
        "2024-11 to 2024-12 = 100",
    )

    files["structure"] = tree("a", "b", weight_period={"a": 2023})
    weight = 1 / (sum(1.01**t for t in range(-23, -11)) / 12)
    assert levels(write(tmp_path, files, keys), 2, "T")[2] == pytest.approx(
        130 * (weight * 1.2 + 1) / (weight + 1)
    )


@pytest.mark.parametrize(
    ("structure", "keys", "words"),
    [
        (tree("a", "b", formula={"a": "jevon"}), JEVONS, 'Did you mean "jevons"'),
        (tree("a", "b", formula={"a": "fisher"}), JEVONS, "needs quantities"),
        (tree("a", "b"), {}, "Name that column in index.value"),
        (tree("a", "b", weight_period={"a": 2025}), JEVONS, "that ends by 2024-12"),
        (tree("a", "b", weight_period={"a": 2024}), JEVONS, "no level throughout it"),
        (tree("a", "b"), JEVONS | {"window": 25}, "window needs quantity"),
        (tree("a", "b"), JEVONS | {"history": "history.csv"}, "no level for the base"),
        (
            tree("a", "b"),
            JEVONS | {"ratio": [{"name": "r", "numerator": {"code": "c"}}]},
            'names the node "c"',
        ),
    ],
)
def test_what_cannot_be_computed_is_refused(tmp_path, structure, keys, words):
    with pytest.raises(InputError, match=words):
        figures(
            write(
                tmp_path, {"prices": quotes(**PRICES), "structure": structure, "history": history(-1)}, keys
            ),
            2,
        )


def test_the_size_term_passes_small_items_and_outliers_are_listed_by_effect(tmp_path):
    prices = {f"a{n}": [10, 10 + n / 100] for n in range(20)} | {
        "a-tiny": [10, 30],
        "a-small": [10, 25],
        "a-large": [10, 16],
    }
    values = {"a-tiny": 0.001, "a-small": 1, "a-large": 30}
    files = {
        "prices": [row | {"value": values.get(row["item"], 1)} for row in quotes(**prices)],
        "structure": tree("a"),
    }
    for power, named in ((0, ["large", "small", "tiny"]), (0.5, ["large", "small"])):
        figures(
            write(tmp_path, files, {"value": "value", "gate": {"outlier_u": power}}), 1, said=(said := [])
        )
        assert [part.partition('"')[0] for part in said[0].split('item "a-')[1:]] == named
