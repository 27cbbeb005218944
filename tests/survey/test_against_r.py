"""From raw design to standard error against R `survey`, whose answers reference/make_reference.R froze."""

import tomllib
from pathlib import Path

import pandas as pd
import pytest

import surveymill

REFERENCE = Path(__file__).parent / "reference"
CASES = tomllib.loads((REFERENCE / "cases.toml").read_text())
KEY = ["name", "domain", "term", "measure"]
EXPECTED = pd.read_csv(REFERENCE / "expected.csv", dtype=dict.fromkeys(KEY, str)).fillna(
    dict.fromkeys(KEY, "")
)


def spec_of(case):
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
    for column in ("estimate", "se", "df", "ci_low", "ci_high", "deff"):
        known = expected[column].notna()
        assert list(found[column][known]) == pytest.approx(list(expected[column][known]), rel=1e-8), column
