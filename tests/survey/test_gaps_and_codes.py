"""Totals that leave rows out, codes that change between waves, and warnings of likely mistakes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from surveys import MEAN, TOTAL, controls, estimate, sample, spec

import surveymill
from surveymill import InputError

FLAT = {"design": {"weight": "w"}}
PANEL = FLAT | {"input": {"id": "id"}}


def warned(data, *estimates, controls=None, **tables):
    with warnings.catch_warnings(record=True, action="always") as caught:
        rows = surveymill.estimate(spec(*estimates, **FLAT | tables), "2025", data=data, controls=controls)
    return rows, "\n".join(str(one.message) for one in caught)


def blanked(data, column, rows):
    return data.assign(**{column: data[column].mask(rows)})


def test_only_the_totals_that_leave_rows_out_are_incomplete():
    data = sample()
    data = blanked(data, "y", (data.sex == "f") & (data.id < 20))
    expressions = {"net": "total(y) - total(x)", "logged": "log(total(y))", "share": "total(y) / total(x)"}
    others = [
        {"name": name, "statistic": "expression", "expression": text} for name, text in expressions.items()
    ]
    rows, words = warned(data, TOTAL | {"by": "sex"}, MEAN, *others)
    assert list(rows.flag) == ["incomplete", "", "", "incomplete", "incomplete", ""]
    assert (
        'the total "total" leaves out rows that have no value for "y"' in words and "[nonresponse]" in words
    )


@pytest.mark.parametrize("keys", [{"by": "sex"}, {"where": "sex = 'f'"}])
def test_a_row_that_cannot_be_placed_makes_a_total_incomplete(keys):
    rows, words = warned(blanked(sample(), "sex", sample().id == 3), TOTAL | keys)
    assert set(rows.flag) == {"incomplete"} and "sex" in words


def test_the_changes_and_averages_of_an_incomplete_wave_are_incomplete():
    waves = {"2024": blanked(sample(1), "y", sample().id < 9), "2025": sample(2)}
    rows, words = warned(waves, TOTAL | {"changes": 1, "averages": 2}, **PANEL)
    assert list(rows.flag) == ["", "incomplete", "incomplete", "incomplete"] and "leaves out rows" in words


def test_nonrespondents_that_are_weighted_for_leave_no_gap():
    data = sample()
    response = {"status": "status", "respondents": "ok", "nonrespondents": ["no", "out", "unknown"]}
    rows, words = warned(blanked(data, "y", data.status != "ok"), nonresponse=response)
    assert (rows.flag[0], words) == ("", "")


def test_absent_units_flag_their_domains_and_their_reweighting_is_said(tmp_path):
    data = sample().assign(N=500)
    data[["id", "stratum", "N"]].to_csv(tmp_path / "sample.csv", index=False)
    tables = {
        "input": {"id": "id", "sample": str(tmp_path / "sample.csv")},
        "design": {"strata": "stratum", "population_size": "N"},
        "publication": {"max_missing_pct": 4},
    }
    rows, words = warned(data.loc[12:, ["id", "y"]], TOTAL | {"by": "stratum"}, **tables)
    assert list(rows.flag) == ["incomplete", "", "", "", ""] and "absent" in rows.note[0]
    assert "Through design.population_size" in words and "5.0%" in words and "would stop a release" in words


@pytest.mark.parametrize(
    ("column", "respell", "keys", "pair"),
    [
        ("id", lambda codes: codes.astype(str) + ".0", {}, '"1.0" for "1"'),
        ("id", lambda codes: codes.astype(str).str.zfill(4), {}, '"0001" for "1"'),
        ("stratum", lambda codes: "0" + codes.astype(str), {}, '"01" for "1"'),
        ("sex", lambda codes: codes.str.upper(), {"by": "sex"}, '"F" for "f"'),
        ("band", lambda codes: codes + ".", {"statistic": "proportion", "variable": "band"}, '"a." for "a"'),
    ],
)
def test_a_code_that_the_next_wave_respells_is_refused_by_name(column, respell, keys, pair):
    waves = {"2024": sample(1), "2025": sample(2).assign(**{column: lambda data: respell(data[column])})}
    with pytest.raises(InputError, match=pair):
        estimate(
            waves,
            TOTAL | {"changes": 1} | keys,
            input={"id": "id"},
            design={"weight": "w", "strata": "stratum"},
        )


def test_new_ids_are_no_respelling():
    waves = {"2024": sample(1), "2025": sample(2).assign(id=lambda data: (10 * data.id).astype(str))}
    assert estimate(waves, TOTAL | {"changes": 1}, **PANEL).se.notna().all()


def test_files_of_one_wave_must_spell_the_codes_that_are_used_alike(tmp_path):
    (tmp_path / "a.csv").write_text("w,y,job\n2,1,Yes\n2,5,No\n")
    (tmp_path / "b.csv").write_text("w,y,job\n2,1.0,yes\n2,4,No\n")
    assert estimate(tmp_path / "*.csv", **FLAT).estimate[0] == 22
    with pytest.raises(InputError, match='"yes" for "Yes"'):
        estimate(tmp_path / "*.csv", TOTAL | {"by": "job"}, **FLAT)


def test_recoded_psus_and_vanished_domains_are_warned_of():
    waves = {"2024": sample(1), "2025": sample(2).query("band != 'b'").assign(psu=lambda data: data.psu + 10)}
    tables = {"input": {"id": "id"}, "design": {"weight": "w", "clusters": "psu"}}
    rows, words = warned(waves, TOTAL | {"by": "band", "changes": 1}, **tables)
    vanished = rows[rows.domain == "band=b"].iloc[0]
    assert np.isnan(vanished.estimate) and "2024 had some" in vanished.note
    assert "band=b" in words and "another stratum or PSU" in words


FIT = {
    "name": "fit",
    "statistic": "regression",
    "variable": "y",
    "predictors": ["x", "band"],
    "factors": "band",
}


@pytest.mark.parametrize("method", ["taylor", "jackknife"])
def test_a_domain_that_lacks_a_level_keeps_its_other_coefficients(method):
    data = sample().query("not (sex == 'f' and band == 'b') and not (sex == 'm' and band == 'a')")
    rows = estimate(data, FIT | {"by": "sex"}, variance={"method": method}).set_index(["domain", "term"])
    for sex, kept in {"f": ["intercept", "x", "band=c"], "m": ["x"]}.items():
        alone = estimate(data, FIT | {"where": f"sex = '{sex}'"}, variance={"method": method}).set_index(
            "term"
        )
        found = rows.loc[f"sex={sex}"].dropna(subset="estimate")
        assert list(found.index) == kept
        assert found[["estimate", "se"]].to_numpy() == pytest.approx(
            alone.loc[kept, ["estimate", "se"]].to_numpy()
        )


def test_waves_share_the_reference_level():
    now, before = sample(2).query("band != 'a'"), sample(1)
    change = (
        estimate({"2024": before, "2025": now}, FIT | {"changes": 1}).set_index(["term", "measure"]).estimate
    )
    old, new = (estimate(wave, FIT).set_index("term").estimate for wave in (before, now))
    assert change["band=c", "diff_1"] == pytest.approx(new["band=c"] - (old["band=c"] - old["band=b"]))


def test_a_median_is_the_middle_quantile():
    middle = MEAN | {"statistic": "quantile", "probabilities": [0.5]}
    pd.testing.assert_frame_equal(
        estimate(sample(), MEAN | {"statistic": "median"}), estimate(sample(), middle)
    )


@pytest.mark.parametrize(
    ("columns", "settings", "words"),
    [
        ({"w": 0.1}, {}, "below 1 in every row"),
        ({"N": 48_000}, {"design": {"weight": "w", "population_size": "N"}}, 'follows from "N"'),
        (
            {"r1": 1.1, "r2": 0.9},
            {"variance": {"method": "supplied", "columns": "r.", "scale": 1}},
            '"r1" (0.05',
        ),
        ({}, {"calibration": {}, "controls": controls(("x", "", 14))}, "same unit"),
        ({}, {"estimate": [TOTAL | {"statistic": "proportion"}]}, "looks like amounts"),
    ],
)
def test_a_likely_mistake_is_warned_of(columns, settings, words):
    assert words in warned(sample().assign(**columns), **settings)[1]
    assert warned(sample(), TOTAL | {"statistic": "proportion", "variable": "stratum"})[1] == ""
