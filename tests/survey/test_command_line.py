"""The preview as a user runs it: formats, exit codes, the spec's faults and what gets imported."""

import csv
import io
import json
import subprocess
import sys

import pytest

from surveymill.cli import main

SPEC = """
[survey]
name = "shops"
[input]
waves = "{wave}.csv"
[design]
weight = "w"
[[estimate]]
name = "sales"
statistic = "total"
variable = "y"
by = ["it's"]
"""
IMPORTED = """
import sys
from surveymill.cli import main
try:
    main(sys.argv[1:])
finally:
    print(*sys.modules, file=sys.stderr)
"""


@pytest.fixture
def command(tmp_path):
    (tmp_path / "2025.csv").write_text("w,y,it's\n3,0.1,01\n3,0.2,01\n3,4,10\n3,5,10\n3,7,2\n")
    (tmp_path / "survey.toml").write_text(SPEC)
    return ["estimate", str(tmp_path / "survey.toml"), "--wave", "2025"]


def test_csv_and_json_hold_the_same_full_precision_table(command, capsys):
    assert main([*command, "--format", "csv"]) == 0
    rows = list(csv.DictReader(io.StringIO(capsys.readouterr().out)))
    assert main([*command, "--format", "json"]) == 0
    records = json.loads(capsys.readouterr().out)
    assert [row["domain"] for row in rows] == ["it's=01", "it's=2", "it's=10"]
    assert float(rows[0]["estimate"]) == records[0]["estimate"] == 3 * 0.1 + 3 * 0.2
    assert (rows[1]["ci_low"], records[1]["ci_low"]) == ("", None)


def test_the_table_has_its_notes_as_footnotes(command, capsys):
    assert main(command) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[3].split() == ["sales", "it's=2", "level", "21", "21", "100.0", "1", "caution", "[1]"]
    assert lines[-1] == "[1] no degrees of freedom, so no interval"


def test_every_fault_of_a_spec_is_reported_at_once(command, tmp_path, capsys):
    faulty = SPEC.replace('weight = "w"', 'wieght = "w"').replace('"total"', '"ratio"')
    (tmp_path / "survey.toml").write_text(faulty + '[variance]\nfay = 0.5\n[calibration]\nmethod = "rake"\n')
    assert main(command) == 2
    output = capsys.readouterr()
    assert not output.out
    for words in (
        'Did you mean "weight"',
        "Nothing gives",
        "needs denominator",
        "belongs to: brr",
        "'raking'",
    ):
        assert words in output.err


@pytest.mark.parametrize(("wave", "words"), [("2025-Q1", "frequency is annual"), ("2030", "2030.csv")])
def test_a_wave_that_is_not_there_is_refused(command, capsys, wave, words):
    assert main([*command[:-1], wave]) == 2
    assert words in capsys.readouterr().err


def imported_by(arguments):
    run = subprocess.run(
        [sys.executable, "-c", IMPORTED, *arguments], capture_output=True, text=True, check=True
    )
    return set(run.stderr.split())


def test_help_imports_nothing_heavy():
    assert not imported_by(["--help"]) & {"pandas", "duckdb", "prefect", "great_expectations", "numpy"}


def test_the_preview_imports_no_orchestration(command):
    imported = imported_by(command)
    assert "duckdb" in imported
    assert not imported & {"prefect", "great_expectations"}


@pytest.mark.parametrize(("limit", "words"), [("1KB", "out of memory"), ("plenty", "such as")])
def test_an_unworkable_memory_limit_is_explained(command, capsys, monkeypatch, limit, words):
    monkeypatch.setenv("SURVEYMILL_MEMORY_LIMIT", limit)
    assert main(command) == 2
    assert words in capsys.readouterr().err
