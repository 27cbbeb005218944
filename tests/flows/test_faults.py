import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest
from crashing import Child
from cycling import refusal, release, stored, succeed, vintages

from surveymill.store.home import Home
from surveymill.store.verify import file_faults
from surveymill.store.vintages import released

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("prefect", "sql_gates")]


def run(spec, wave, home, **how):
    return Child("run", spec, "--wave", wave, "--home", home, **how)


def assert_only_whole_releases(home):
    assert [fault for one in released(Home(home), "shops") for fault in file_faults(Home(home), one)] == []


# One run after another is killed, each further on: within each step, and between the moves of the commit.
BEFORE_THE_COMMIT = [
    ("store.ingest.write_snapshot", 1),
    ("tasks.release.wave_gate", 1),
    ("tasks.release.weights_gate", 1),
    ("tasks.release.keep", 2),
    ("tasks.release.keep", 3),
    ("tasks.release.release_gate", 1),
    ("store.assemble.write_release", 1),
    ("store.commit.move", 1),
    ("store.warehouse.insert", 1),
]


@pytest.mark.usefixtures("produced")
def test_a_kill_before_the_commit_leaves_nothing(spec, home):
    before = stored(home)
    for point in BEFORE_THE_COMMIT:
        assert run(spec, "2025", home, die_at=point).end()[0] == -signal.SIGKILL, point
        assert stored(home) == before, point
    succeed("verify", "--home", home)
    release(spec, "2025", home)
    assert vintages(home)[-1] == "2025/v1" and not any((home / "scratch").iterdir())


# A home's first commit moves the new warehouse, the staged, two snapshots, and the two folders.
@pytest.mark.parametrize("moves", [1, 3, 5, 6])
def test_a_kill_during_the_commit_is_settled_by_the_next_run(spec, home, moves):
    assert run(spec, "2023", home, die_at=("store.commit.move", moves)).end()[0] == -signal.SIGKILL
    assert_only_whole_releases(home)
    said = release(spec, "2023", home)
    assert ("Nothing has changed" in said.err) == (moves > 2)
    assert vintages(home) == ["2023/v1"]
    succeed("verify", "--home", home)


@pytest.mark.usefixtures("produced")
def test_a_disk_that_takes_no_more_loses_nothing(spec, home):
    """The limits stop a snapshot, a public file and the warehouse's log, by the system's own error."""
    before = stored(home)
    children = []
    for limit in (1_000, 9_000):
        code, words = run(spec, "2025", home, largest_file=limit).end()
        children.append(code)
        assert "could not be written" in words and "Make room" in words and "Traceback" not in words
        assert stored(home) == before
    assert children == [2, 2]
    assert run(spec, "2025", home, largest_file=100_000).end()[0] in (
        0,
        2,
    )  # The checkpoint cannot be written.
    succeed("verify", "--home", home)
    release(spec, "2025", home)
    assert vintages(home)[-1] == "2025/v1"


def test_runs_at_once_take_turns(spec, home):
    other = spec.with_name("other.toml")
    other.write_text(spec.read_text().replace('"shops"', '"other"'))
    runs = [
        run(spec, "2023", home),
        run(spec, "2023", home),
        run(spec, "2025", home),
        run(other, "2024", home),
    ]
    assert [child.end()[0] for child in runs] == [0, 0, 0, 0]
    assert vintages(home) == ["2023/v1", "2024/v1", "2025/v1"]
    succeed("verify", "--home", home)


@contextmanager
def analyst(home, read_only):
    script = f"import duckdb, sys; held = duckdb.connect(sys.argv[1], {read_only})"
    script += "; print(flush=True); sys.stdin.read()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, home / "warehouse.duckdb"], **pipes) as process:
        process.stdout.readline()
        yield process


@pytest.mark.usefixtures("produced")
@pytest.mark.parametrize("read_only", [True, False])
def test_an_analyst_holding_the_warehouse_is_named(spec, home, read_only, monkeypatch):
    monkeypatch.setattr("surveymill.store.warehouse.WAIT_SECONDS", 0)
    before = stored(home)
    with analyst(home, read_only) as process:
        message = refusal("run", spec, "--wave", "2025", "--home", home)
        assert f"PID {process.pid}" in message and "Close that connection" in message
        assert stored(home) == before
        succeed("history", "--home", home)
    release(spec, "2025", home)
    assert vintages(home)[-1] == "2025/v1"
