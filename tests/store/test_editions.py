"""A home that commit 63ba91f made, with figures that later rules correct."""

import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from cycling import cli, read_csv, release, sql, succeed

from surveymill.store import editions, verify
from surveymill.store.figures import read_rows


@pytest.fixture
def home(tmp_path):
    shutil.unpack_archive(Path(__file__).parent / "fixtures/edition-1.tar.gz", tmp_path)
    return tmp_path / "home"


def test_it_verifies_and_lists_what_each_correction_would_change(home):
    said = succeed("verify", "--home", home)
    for correction in editions.CORRECTIONS:
        assert "index" in correction.words or correction.words in said.err  # The home has no index.
    assert "2025 sales level (flag)" in said.err and "2025 by kind kind=" in said.err
    assert "its spec would now be refused" in said.err
    assert "Verified 4 releases" in said.out


@pytest.mark.parametrize(
    ("file", "column"), [("results", "estimate"), ("results", "se"), ("published", "estimate")]
)
def test_a_difference_that_no_correction_explains_still_fails(home, monkeypatch, file, column):
    def misread(path):
        first, *others = read_rows(path)
        if path.stem == file and "withheld" in path.parts:
            first = replace(first, **{column: getattr(first, column) * 1.01})
        return [first, *others]

    monkeypatch.setattr(verify, "read_rows", misread)
    said = cli("verify", "--home", home)
    assert said.code == 2 and "withheld 2025 v1 does not recompute" in said.err


@pytest.mark.usefixtures("prefect", "sql_gates")
@pytest.mark.slow
def test_a_reason_publishes_the_corrections_in_the_old_home(home):
    spec = home.parent / "take-all.toml"
    assert "Nothing has changed" in release(spec, "2025", home).err
    release(spec, "2025", home, "--reason", "Standard errors now count nonresponse")
    old, new = (read_csv(home / f"releases/take-all/2025/v{n}/estimates.csv")[0] for n in (1, 2))
    assert float(old["se"]) == 0 < float(new["se"])
    assert "Nothing has changed" in release(spec, "2025", home, "--reason", "Again").err

    spec = home.parent / "gaps.toml"
    spec.write_text(spec.read_text() + '\nvariance.df = "satterthwaite"')
    release(spec, "2025", home)
    ((df,),) = sql(home, "select df from latest where survey = 'gaps' and name = 'bands' limit 1")
    assert df != round(df)
    assert "take-all 2025 v2: recomputed, and the same\n" in succeed("verify", "--home", home).err
