"""A planted fault for each rule on an index's input, and the layouts that the input may have."""

import csv
from dataclasses import replace

import pytest
from index_survey import TREE, WEIGHTS, estimate, plain_survey, wave, write_csv, write_toml

from surveymill.core.errors import InputError


@pytest.fixture
def survey():
    return replace(plain_survey(now=3), suffix="csv")


def refusal(path, t=3):
    with pytest.raises(InputError) as refused:
        estimate(path, t)
    return str(refused.value)


def warnings_of(survey, folder):
    warnings = []
    survey.estimate(folder, warnings=warnings)
    return "\n".join(warnings)


def test_every_fault_of_the_price_files_is_named_at_once(tmp_path, survey):
    survey.prices[1] |= {"i1-0": 0, "i2-0": "ten"}
    survey.prices[3] |= {"i3-0": -4, "I4-0": 5, "": 6}
    survey.late = [(2, 2, "i5-0", 7), (2, 3, "i7-0", 8)]
    message = refusal(survey.write(tmp_path))
    for words in (
        'zero or negative: item "i1-0" in 2025-01.csv has "0.0", item "i3-0" in 2025-03.csv has "-4.0"',
        'must hold numbers: item "i2-0" in 2025-01.csv has "ten"',
        'no event declares them: item "I4-0" in 2025-03.csv',
        "only in case, punctuation or leading zeros",
        'no item in column "item": row 46 in 2025-03.csv',
        'listed twice for one wave: item "i5-0" in 2025-02.csv',
        'item "i7-0" in 2025-02.csv has "2025-03"',
    ):
        assert words in message


@pytest.mark.parametrize("row", ["i1-0,5", "stranger,5", ",5", "i9-1,-1", "i9-1,x"])
def test_a_fault_alone_in_an_earlier_file_is_found(tmp_path, survey, row):
    del survey.prices[1]["i9-1"]
    path = survey.write(tmp_path)
    with (tmp_path / "2025-01.csv").open("a") as file:
        file.write(row)
    assert "in 2025-01.csv" in refusal(path)


@pytest.mark.parametrize(
    ("nodes", "weights", "words"),
    [
        ({"food": "tea"}, {}, 'cycle: "food" is under "tea" is under "food"'),
        ({"all": "oil"}, {}, 'cycle: "all" is under "oil" is under "all"'),
        ({"tea": "Food"}, {}, 'not a code: "tea" has "Food". "Food" is written "food" as a code'),
        ({"tea": None}, {}, 'Only the root may lack a parent, but these do: "all", "tea"'),
        ({}, {"tea": None, "oil": -1}, 'no weight above zero: "tea", "oil"'),
        ({}, {"tea": "heavy"}, 'column "weight" must hold numbers'),
        ({"green": "tea"}, {"green": 4}, 'not lowest nodes of structure.csv: cell "tea" of item "i0-0"'),
        ({f"n{k}": f"n{k - 1}" if k else "all" for k in range(300)}, {}, '"n199" lies more than 200 levels'),
    ],
)
def test_a_faulty_tree_is_refused_by_name(tmp_path, survey, nodes, weights, words):
    survey.structures[0] = TREE | nodes, WEIGHTS | weights
    assert words in refusal(survey.write(tmp_path))


@pytest.mark.parametrize("missing_prices", ["cell", "carry-forward"])
def test_a_wave_without_a_matched_price_is_refused(tmp_path, survey, missing_prices):
    survey.prices[2], survey.index = dict.fromkeys(survey.prices[2]), {"missing_prices": missing_prices}
    assert "no change can be measured: 2025-02" in refusal(survey.write(tmp_path))


def test_an_item_without_a_base_price_is_refused(tmp_path, survey):
    del survey.prices[0]["i3-1"]
    assert 'no price in the base wave, 2024-12: item "i3-1"' in refusal(survey.write(tmp_path))


def test_a_missing_wave_is_refused(tmp_path, survey):
    path = survey.write(tmp_path)
    (tmp_path / "2025-02.csv").unlink()
    assert "has no prices for 2025-02" in refusal(path)


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([(1, "i1-0", "leave", None, None)], "must be one of enter, exit, replace, confirm"),
        ([(1, "new", "replace", None, None)], "must name the old item"),
        ([(1, "new", "replace", "i1-0", 0)], "must be positive"),
        ([(1, "new", "replace", "nobody", 1)], 'no sample lists, or replace such an item: item "new"'),
        ([(1, "a", "replace", "i1-0", 1), (2, "b", "replace", "i1-0", 1)], "replaced only once"),
        ([(1, "a", "replace", "b", 1), (2, "b", "replace", "a", 1)], "must come in before it leaves"),
        ([(2, "i2-0", "replace", "i1-0", 1)], 'already in the sample with prices of their own: item "i2-0"'),
        ([(0, "i1-0", "exit", None, None)], "must come after index.base"),
    ],
)
def test_faulty_events_are_refused(tmp_path, survey, events, words):
    assert words in refusal(replace(survey, events=events).write(tmp_path))


@pytest.mark.parametrize(
    ("table", "keys", "words"),
    [
        ("variance", {"method": "basak"}, "does not suit an index. Use taylor, jackknife, bootstrap"),
        (
            "variance",
            {"method": "systematic-groups"},
            'each of its 10 groups, but in sample.csv stratum "cars" has 4',
        ),
        ("calibration", {"controls": "x.csv"}, "[calibration] does not apply to an index"),
        (
            "nonresponse",
            {"status": "s", "respondents": 1, "nonrespondents": 2},
            "[nonresponse] does not apply",
        ),
        ("index", {"links": ["2025-01"]}, "no sample or structure file is of that wave"),
        ("index", {"base": "2026-01"}, "2025-03 is before index.base"),
        ("index", {"reference": "2020-01"}, "index.reference must be a wave"),
        ("input", {"waves": "2025-03.csv"}, "would serve every wave"),
        ("input", {"missing": {"prise": [-9]}}, 'no column "prise"'),
    ],
)
def test_an_unsuitable_spec_is_refused(tmp_path, survey, table, keys, words):
    path, spec = survey.write(tmp_path), survey.spec()
    assert words in refusal(write_toml(path, spec | {table: spec.get(table, {}) | keys}))


def test_a_new_structure_or_sample_needs_a_link(tmp_path, survey):
    survey.index = {"links": []}
    reweighted = replace(survey, structures={0: (TREE, WEIGHTS), 1: (TREE, WEIGHTS | {"tea": 1})})
    assert "2025-01 is not in index.links" in refusal(reweighted.write(tmp_path))
    survey.samples[2] = survey.samples[0][1:]
    assert 'differs from the sample in force: item "i0-0" in sample-2025-02.csv' in refusal(
        survey.write(tmp_path)
    )


def test_outliers_warn_or_block_until_they_are_confirmed(tmp_path, survey):
    survey.prices = [dict(survey.prices[0]) for _ in survey.prices]
    survey.prices[3] |= {"i1-0": survey.prices[0]["i1-0"] / 10, "i2-0": survey.prices[0]["i2-0"] * 1.3}
    survey.index = {"gate": {}}
    assert 'effect on the index: item "i1-0" in 2025-03 (-90.0%, -1.1 points).' in warnings_of(
        survey, tmp_path
    )
    survey.index = {"gate": {"outliers": "block"}}
    assert "(-90.0%," in refusal(survey.write(tmp_path))
    survey.events = [(3, "i1-0", "confirm", None, None)]
    assert warnings_of(survey, tmp_path) == ""


def test_a_low_response_warns_or_blocks(tmp_path, survey):
    survey.prices[3] = dict(list(survey.prices[3].items())[:22])
    assert "22 of 44 items have a price (50.0%)" in warnings_of(survey, tmp_path)
    survey.index = {"gate": {"block_below_response_pct": 60}}
    assert "response rate of 2025-03 is below 60%" in refusal(survey.write(tmp_path))


def test_what_is_left_out_is_said(tmp_path, survey):
    survey.index, survey.events = {"max_imputed": 1}, [(3, "i2-0", "exit", None, None)]
    survey.structures[0] = TREE | {"salt": "food"}, WEIGHTS | {"salt": 1, "goods": 99}
    del survey.prices[2]["i1-0"], survey.prices[3]["i1-0"], survey.prices[3]["i1-1"]
    warnings = warnings_of(survey, tmp_path)
    assert 'index.max_imputed (1): item "i1-0".' in warnings
    assert 'not in the index in that wave: item "i2-0" in 2025-03.' in warnings
    assert 'no items in the sample: "salt"' in warnings
    assert '"goods" in structure.csv has 99, not 35' in warnings


def se_of(rows):
    return [number for row in rows.values() for number in (row.estimate, row.se)]


def test_the_wave_files_may_hold_the_sample(tmp_path):
    survey = replace(plain_survey(gaps=0.2, now=5), suffix="csv")
    survey.samples[2] = [
        replace(item, value=60 - item.value) for item in survey.samples[0] if item.company != "c1"
    ]
    expected, spec = survey.estimate(tmp_path), survey.spec()
    for t, prices in enumerate(survey.prices):
        described = {item.item: [*vars(item).values()] for item in survey.samples[0 if t < 2 else 2]}
        listed = {*prices, *(described if t == 2 else ())}
        rows = [[*described.get(item, [item, *[""] * 6]), prices.get(item)] for item in listed]
        write_csv(tmp_path / f"{wave(t)}.csv", [*vars(survey.samples[0][0]), "price"], rows)
    del spec["input"]["sample"]
    assert se_of(estimate(write_toml(tmp_path / "survey.toml", spec), 5)) == pytest.approx(se_of(expected))


def test_one_file_may_hold_every_wave_and_be_corrected(tmp_path, survey):
    expected, spec = survey.estimate(tmp_path), survey.spec()
    right, survey.prices[2]["i1-0"] = survey.prices[2]["i1-0"], 9999
    rows = [(wave(t), *row) for t, prices in enumerate(survey.prices) for row in prices.items()]
    write_csv(tmp_path / "all.csv", ["month", "item", "price"], rows)
    header = ["wave", "item", "column", "value", "reason"]
    write_csv(tmp_path / "fixes.csv", header, [(wave(2), "i1-0", "price", right, "keying error")])
    spec["input"] |= {"waves": "all.csv", "period": "month", "corrections": "fixes.csv"}
    assert se_of(estimate(write_toml(tmp_path / "survey.toml", spec), 3)) == pytest.approx(se_of(expected))


def test_the_sample_may_list_a_replacement(tmp_path, survey):
    survey.events = [(2, "new", "replace", "i1-0", 2)]
    expected = (
        survey.estimate(tmp_path, 1)["all", "level"],
        plain_survey(now=3).estimate(tmp_path)["all", "level"],
    )
    for t in (2, 3):
        survey.prices[t]["new"] = 2 * survey.prices[t].pop("i1-0")
    path = survey.write(tmp_path)
    with (tmp_path / "sample.csv").open("a", newline="") as file:
        csv.writer(file).writerow(["new", "rice", "rice", "c1", 9, 1, 1])
    for t, row in zip((1, 3), expected, strict=True):
        found = estimate(path, t)["all", "level"]
        assert (found.estimate, found.se) == pytest.approx((row.estimate, row.se))


def test_the_ratio_biased_estimator_refuses_to_adjust_a_lonely_psu(tmp_path, survey):
    alone = next(item.company for item in survey.samples[0] if item.p_company < 1)
    survey.samples[0] = [replace(i, stratum="alone") if i.company == alone else i for i in survey.samples[0]]
    survey.design, survey.variance = {"lonely_psu": "adjust"}, {"method": "adjusted-ratio-biased"}
    assert "no mean to measure a lonely PSU from" in refusal(survey.write(tmp_path))
