import json

import pytest
from cycling import cli, edit, read_csv, refusal, release, stored, vintages, write_survey
from prefect.client.orchestration import get_client

from surveymill.core.errors import TransientError
from surveymill.store import warehouse
from surveymill.tasks import release as tasks

pytestmark = pytest.mark.usefixtures("prefect")


def test_a_blocked_run_says_what_the_preview_says_and_leaves_a_report(spec, home):
    edit(spec.parent / "waves/2024.csv", 7, weight=-3)
    message = refusal("run", spec, "--wave", "2024", "--home", home)
    assert cli("estimate", spec, "--wave", "2024").err.strip() in message
    assert stored(home) == {"releases": {}, "internal": {}, "snapshots": {}}
    (report,) = home.glob("reports/shops/2024/*")
    assert str(report) in message and '"s7" has "-3"' in (report / "wave-gate.md").read_text()
    assert [row["id"] for row in read_csv(report / "wave-gate-1.csv")] == ["s7"]

    kept = report / "expectations"
    (suite,) = [json.loads(path.read_text()) for path in kept.glob("suites/wave/*-waves-2024-csv.json")]
    tested = {(one["type"], one["kwargs"]["column"]) for one in suite["expectations"]}
    assert {
        ("expect_column_values_to_not_be_null", "region"),
        ("expect_column_values_to_be_between", "weight (range)"),
    } <= tested
    results = [json.loads(path.read_text()) for path in kept.glob("results/**/*.json")]
    assert [one["suite_name"] for one in results if not one["success"]] == [suite["name"]]
    assert suite["name"] in (kept / "data_docs/index.html").read_text()


@pytest.mark.slow
def test_the_release_gate_blocks_an_implausible_movement(tmp_path, home):
    spec = write_survey(tmp_path, '[publication]\nmovements = { max_pct = 25, severity = "block" }\n')
    release(spec, "2023", home)
    edit(tmp_path / "waves/2024.csv", 0, sales=90_000)
    assert "size=large" in refusal("run", spec, "--wave", "2024", "--home", home)
    assert vintages(home) == ["2023/v1"] and list(home.glob("reports/shops/2024/*/release-gate.md"))


def test_a_warning_reaches_the_terminal_and_stays_out_of_the_release(tmp_path, home):
    spec = write_survey(tmp_path, '[[check]]\nkind = "range"\ncolumn = "staff"\nmax = 9\nseverity = "warn"\n')
    edit(tmp_path / "waves/2023.csv", 3, staff=7654321)
    assert '"s3" has "7654321"' in release(spec, "2023", home).err
    assert "7654321" in (home / "internal/shops/2023/v1/warnings/wave-gate.md").read_text()
    pages = list(home.glob("internal/shops/2023/v1/expectations/data_docs/validations/**/*.html"))
    assert {page.parts[-5] for page in pages} == {"wave", "weights", "release"}
    assert not any("7654321" in page.read_text() for page in pages)
    assert not any(b"7654321" in path.read_bytes() for path in (home / "releases/shops/2023/v1").iterdir())


def test_the_page_of_a_run_shows_checks_and_public_figures(tmp_path, home):
    spec = write_survey(tmp_path, "[publication]\nmin_n = 30\n")
    spec.write_text(spec.read_text().replace('"shops"', '"Shown shops"'))
    release(spec, "2023", home)
    with get_client(sync_client=True) as client:
        shown = {one.key: one.data for one in client.read_artifacts() if "shown" in (one.key or "")}
    assert "PSUs per stratum" in shown["surveymill-shown-shops-checks"]
    assert (
        '"size=large", "measure": "level", "estimate": "", "flag": "unreliable"'
        in shown["surveymill-shown-shops-estimates"]
    )


def counting(monkeypatch, module, name, faults):
    """Raise the faults in turn before the function is let work. Returns the list of its calls."""
    calls, real = [], getattr(module, name)

    def faulty(*arguments):
        calls.append(name)
        if len(calls) <= len(faults):
            raise faults[len(calls) - 1]
        return real(*arguments)

    monkeypatch.setattr(module, name, faulty)
    return calls


def test_a_passing_fault_is_retried(spec, home, monkeypatch):
    calls = counting(monkeypatch, warehouse, "insert", [TransientError("The storage is away.")])
    release(spec, "2023", home)
    assert len(calls) == 2 and vintages(home) == ["2023/v1"]


def test_refused_input_is_not_retried(spec, home, monkeypatch):
    calls = counting(monkeypatch, tasks.pipeline, "validate", [])
    edit(spec.parent / "waves/2023.csv", 0, weight=-1)
    refusal("run", spec, "--wave", "2023", "--home", home)
    assert len(calls) == 1


def test_a_fault_of_ours_reaches_the_user_but_not_prefect(spec, home, monkeypatch):
    counting(monkeypatch, tasks.pipeline, "validate", [ValueError("could not convert 'Jane Doe'")])
    with pytest.raises(RuntimeError, match="Jane Doe"):
        cli("run", spec, "--wave", "2023", "--home", home)
    with get_client(sync_client=True) as client:
        messages = [run.state.message or "" for run in client.read_flow_runs()]
    assert any("ValueError" in message for message in messages)
    assert not any("Jane Doe" in message for message in messages)
