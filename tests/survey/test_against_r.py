"""From raw design to standard error against R `survey`, whose answers reference/make_reference.R froze."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest

import surveymill

pytestmark = pytest.mark.filterwarnings("ignore:.*is far from the weight")
REFERENCE = Path(__file__).parent / "reference"
CASES = tomllib.loads((REFERENCE / "cases.toml").read_text())
KEY = ["name", "domain", "term", "measure"]
EXPECTED = pd.read_csv(REFERENCE / "expected.csv", dtype=dict.fromkeys(KEY, str)).fillna(
    dict.fromkeys(KEY, "")
)


def spec_of(case):
    if case == "tables_centred":
        variance = {"method": "supplied", "columns": "rep[0-9]+", "scales": "scales.csv", "centre": "mean"}
        return spec_of("tables") | {
            "input": CASES["supplied"]["input"],
            "calibration": None,
            "variance": variance,
        }
    if case not in CASES:
        return spec_of(case.removesuffix("_jackknife")) | CASES["jackknife"]
    own = dict(CASES[case])
    return CASES["default"] | CASES.get(own.pop("like", ""), {}) | own


@pytest.mark.parametrize("case", EXPECTED.case.unique())
def test_equals_r_survey(case, monkeypatch):
    monkeypatch.chdir(REFERENCE)
    spec = spec_of(case)
    wave = spec.pop("wave", "2024")
    expected = EXPECTED[EXPECTED.case == case].set_index(KEY)
    found = surveymill.estimate(spec, wave).set_index(KEY).loc[expected.index]
    for column in ("estimate", "se", "df", "ci_low", "ci_high", "deff", "p_value"):
        known = expected[column].notna()
        assert list(found[column][known]) == pytest.approx(
            list(expected[column][known]), rel=1e-6 if "tables" in case else 1e-8
        ), column


@pytest.mark.parametrize("case", ["tables", "tables_jackknife", "tables_centred"])
def test_a_covariance_matrix_equals_that_of_r(case, monkeypatch):
    monkeypatch.chdir(REFERENCE)
    expected = pd.read_csv("covariances.csv").query("case == @case").covariance
    found = surveymill.covariance(spec_of(case), "2024", "joint")
    assert found.index[0] == ("", "f*middle")
    assert found.to_numpy().ravel() == pytest.approx(expected.to_numpy(), abs=1e-12)
