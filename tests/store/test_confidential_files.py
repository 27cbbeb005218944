"""Respondents' data on disk and in Prefect: modes, keyed hashes, archived columns, revisions and purges."""

import grp
import hashlib
import json
import os
import shutil
import stat
import subprocess
import sys
import warnings
from pathlib import Path

import pytest
from cycling import (
    SPEC,
    cli,
    edit,
    overwrite,
    read_csv,
    refusal,
    release,
    sql,
    stored,
    succeed,
    write_csv,
    write_survey,
)

import surveymill

pytestmark = pytest.mark.usefixtures("prefect", "sql_gates")


def open_to_others(home):
    return {path.relative_to(home).parts[0] for path in home.rglob("*") if path.stat().st_mode & stat.S_IROTH}


@pytest.mark.usefixtures("produced")
def test_only_releases_are_readable_and_no_plain_hash_is_public(spec, home):
    edit(spec.parent / "waves/2025.csv", 0, sales="secret")
    refusal("run", spec, "--wave", "2025", "--home", home)
    assert any(home.glob("reports/*/*/*/message.txt"))
    assert open_to_others(home) == {"releases", "format.json"}
    assert all(path.stat().st_mode & stat.S_IROTH for path in (home / "releases").rglob("*"))
    manifests = " ".join(path.read_text() for path in home.glob("releases/*/*/*/manifest.json"))
    listed = {
        path.relative_to(home.parent).parts[1]
        for path in home.parent.rglob("*")
        if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() in manifests
    }
    assert listed == {"releases"}
    (home / "manifest.key").unlink()
    for command in (["verify"], ["run", spec, "--wave", "2024"]):
        assert "manifest.key is missing or was changed" in refusal(*command, "--home", home)


@pytest.mark.usefixtures("produced")
def test_an_open_home_is_warned_of_and_closed_for_a_team(spec, home):
    for path in (home, *home.rglob("*")):
        path.chmod(0o755 if path.is_dir() else path.stat().st_mode | 0o044)
    assert "surveymill secure --home" in succeed("verify", "--home", home).err
    assert "has no group" in refusal("secure", "--home", home, "--group", "no such group")
    succeed("secure", "--home", home, "--group", grp.getgrgid(os.getgid()).gr_name)
    assert "secure" not in release(spec, "2025", home).err
    assert open_to_others(home) == {"releases", "format.json"}
    assert all(path.stat().st_mode & stat.S_IRGRP for path in home.rglob("*"))
    assert all(path.stat().st_mode & stat.S_IWGRP for path in home.rglob("*") if path.is_dir())


def test_the_spill_is_private_and_a_killed_runs_is_removed(tmp_path):
    script = (
        "import os; from surveymill.core.scratch import scratch_folder; print(scratch_folder(), flush=True); "
    )

    def run(ending):
        ended = subprocess.run(
            [sys.executable, "-c", script + ending],
            env=os.environ | {"TMPDIR": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        return Path(ended.stdout.strip())

    left = run("os.kill(os.getpid(), 9)")
    assert stat.S_IMODE(left.stat().st_mode) == 0o700
    run("pass")
    assert not list(tmp_path.iterdir())


def test_a_snapshot_keeps_only_the_columns_that_are_used(spec, home):
    path = spec.parent / "waves/2023.csv"
    write_csv(path, [row | {"email": "someone@example.org"} for row in read_csv(path)])
    spec.write_text(SPEC.replace('id = "id"', 'id = "id"\narchive = "used"').replace('by = ["size"]', ""))
    release(spec, "2023", home)
    ((sha256,),) = sql(home, "select snapshot_sha256 from inputs where input_role = 'wave'")
    columns = {
        name
        for name, *_ in sql(home, f"describe from read_parquet('{home.parent}/*/snapshots/{sha256}.parquet')")
    }
    assert columns == {"id", "region", "town", "size", "weight", "sales", "staff", "_row"}
    succeed("verify", "--home", home)


@pytest.mark.parametrize(("changed", "severity"), [(1, "warn"), (1, "block"), (20, "block")])
def test_a_revision_by_few_companies_is_named_but_not_in_public(tmp_path, home, changed, severity):
    spec = write_survey(
        tmp_path / "survey", f'[publication]\nmin_companies = 3\ndisclosive_revisions = "{severity}"\n'
    )
    release(spec, "2023", home)
    for row in range(changed):
        edit(spec.parent / "waves/2023.csv", row, sales=170 + row)
    said = cli("run", spec, "--wave", "2023", "--home", home)
    assert ("disclose their returns: sales size=large in 2023." in said.err) == (changed == 1)
    assert said.code == (2 if (changed, severity) == (1, "block") else 0)
    assert not any(b"disclose no company" in path.read_bytes() for path in home.glob("releases/*/*/*/*"))


@pytest.mark.usefixtures("produced")
@pytest.mark.slow
def test_a_purge_deletes_only_when_told_and_the_home_goes_on(spec, home):
    assert (
        "2023 stay, because a coming release needs them"
        in succeed("purge", "--before", "2024", "--home", home).err
    )
    release(spec, "2025", home)
    before = stored(home)
    shown = succeed("purge", "--before", "2025", "--home", home)
    assert "waves/2023.csv" in shown.out and "Nothing was deleted" in shown.err
    assert "--by" in refusal("purge", "--before", "2025", "--delete", "--home", home)
    assert stored(home) == before

    succeed("purge", "--before", "2025", "--delete", "--by", "Archivist", "--home", home)
    assert (
        len(before["snapshots"]) - len(stored(home)["snapshots"]) == 2
    )  # 2023, and the first version of 2024
    assert not list(home.glob("internal/shops/202[34]/*/weights.parquet"))
    said = succeed("verify", "--home", home)
    assert "shops 2023 v1, shops 2024 v1, shops 2024 v2 were purged" in said.out
    assert "shops 2025 v1: recomputed" in said.err

    shutil.rmtree(spec.parent / "waves")
    write_survey(spec.parent, waves=["2026"])
    release(spec, "2026", home)
    succeed("verify", "--home", home, "--head", said.out.split()[-1])
    (record,) = home.glob("purges/*")
    overwrite(record, json.dumps(json.loads(record.read_text()) | {"by": "Nobody"}).encode())
    assert "its signature does not match" in refusal("verify", "--home", home)
    record.unlink()
    assert "the record of a purge before shops 2026 v1 is missing" in refusal("verify", "--home", home)


@pytest.mark.parametrize("function", ["estimate", "weights", "run"])
def test_inside_a_users_flow_no_value_reaches_prefect(spec, home, caplog, function):
    from prefect import flow

    edit(spec.parent / "waves/2023.csv", 0, weight="TOP-SECRET")

    @flow
    def own():
        getattr(surveymill, function)(spec, "2023", *[home] * (function == "run"))

    state = own(return_state=True)
    assert state.is_failed() and "TOP-SECRET" not in state.message + caplog.text
    aside = Path(state.message.rpartition(" ")[2])
    assert "TOP-SECRET" in aside.read_text() and stat.S_IMODE(aside.stat().st_mode) == 0o600
    aside.unlink()


def test_nor_does_a_warning(spec):
    from prefect import flow

    spec.write_text(SPEC + '[[check]]\nkind = "range"\ncolumn = "sales"\nmax = 200\n')
    edit(spec.parent / "waves/2023.csv", 0, sales=987654)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        flow(lambda: len(surveymill.estimate(spec, "2023")))()
    (said,) = (str(one.message) for one in caught if "surveymill gave" in str(one.message))
    assert "987654" not in said and "987654" in Path(said.rpartition(" ")[2]).read_text()
    Path(said.rpartition(" ")[2]).unlink()
