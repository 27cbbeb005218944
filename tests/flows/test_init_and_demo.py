import re
import tomllib

import pytest
from cycling import previewed, read_csv, refusal, stored, succeed, vintages, write_csv

from surveymill.spec import Spec
from surveymill.spec.loading import parse


def test_the_starter_spec_runs_as_it_is_and_is_never_overwritten(tmp_path):
    succeed("init", tmp_path / "new")
    rows = [{"stratum": "a", "psu": psu, "weight": 2, "income": 10 * psu} for psu in (1, 2, 3)]
    write_csv(tmp_path / "new/waves/2025.csv", rows)
    assert float(previewed(tmp_path / "new/survey.toml", "2025")[0]["estimate"]) == pytest.approx(20)
    assert "was left as it is" in refusal("init", tmp_path / "new/survey.toml")


def test_every_line_that_the_starter_offers_is_valid(tmp_path):
    succeed("init", tmp_path / "all.toml")
    text = re.sub(r"(?m)^# (?=\[|\w+ = )", "", (tmp_path / "all.toml").read_text())
    spec = parse(Spec, tomllib.loads(text), "The starter")
    assert spec.schedule and spec.check and spec.nonresponse and spec.publication.sign_off


def test_the_demo_leaves_a_folder_of_other_files_alone(tmp_path):
    (tmp_path / "thesis.txt").write_text("mine")
    assert "holds other files" in refusal("demo", tmp_path)


@pytest.mark.slow
@pytest.mark.usefixtures("prefect")
def test_the_demo_releases_its_examples_and_can_be_run_twice(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    home = tmp_path / "surveymill-demo/home"
    assert "simulated" in succeed("demo").err
    assert vintages(home) == ["1999/v1", "2000/v1", "2026-01/v1", *["2026-02/v1"] * 2, *["2026-03/v1"] * 2]
    score = read_csv(home / "releases/schools/2000/v1/estimates.csv")[0]
    # The mean of api00 over the whole population, apipop, is 664.71.
    assert float(score["ci_low"]) < 664.71 < float(score["ci_high"])
    before = stored(home)
    succeed("demo")
    assert stored(home) == before
