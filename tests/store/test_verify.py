import json
import shutil
import subprocess
import sys
from dataclasses import replace

import pytest
from cycling import overwrite, refusal, sql, stored, succeed

from surveymill.core.results import Row
from surveymill.store import warehouse
from surveymill.store.figures import read_rows, write_rows
from surveymill.store.files import file_hash, folder_hashes
from surveymill.store.manifest import read_manifest, write_manifest
from surveymill.store.recompute import differences

pytestmark = pytest.mark.usefixtures("produced")
NEWEST, OLDEST = "shops/2024/v2", "shops/2023/v1"


def faults(home):
    return refusal("verify", "--home", home)


def test_a_copied_home_verifies_without_its_sources_or_prefect(spec, home):
    shutil.rmtree(spec.parent)
    before = stored(home), file_hash(home / "warehouse.duckdb")
    script = "import sys, surveymill; print(len(surveymill.verify(sys.argv[1])), 'prefect' in sys.modules)"
    ended = subprocess.run([sys.executable, "-c", script, home], capture_output=True, text=True)
    assert (ended.stdout, ended.stderr) == ("3 False\n", "")
    assert (stored(home), file_hash(home / "warehouse.duckdb")) == before


@pytest.mark.parametrize("harm", ["edit", "delete"])
def test_harm_to_every_stored_file_is_named(home, harm):
    names = [
        f"{folder}/{name}"
        for folder, hashes in stored(home).items()
        for name in hashes
        if not name.endswith("manifest.json")
    ]
    for name in names:
        overwrite(home / name, b"x") if harm == "edit" else (home / name).unlink()
    message = faults(home)
    assert len(names) > 30
    assert [
        name for name in names if f"{name} {'was changed' if harm == 'edit' else 'is missing'}" not in message
    ] == []


def test_additions_are_named(home):
    added = [f"releases/{NEWEST}/a.csv", "releases/b.csv", "snapshots/c.parquet", f"internal/{OLDEST}/d"]
    for name in added:
        (home / name).write_text("x")
    shutil.copytree(home / "releases" / NEWEST, home / "releases/shops/2024/v3")
    message = faults(home)
    assert all(name in message for name in [*added, "releases/shops/2024/v3"])


@pytest.mark.parametrize("place", [NEWEST, OLDEST])
def test_a_deleted_release_is_named(home, place):
    shutil.rmtree(home / "releases" / place)
    shutil.rmtree(home / "internal" / place)
    assert f"releases/{place} is in the warehouse's catalogue" in faults(home)


@pytest.mark.parametrize("content", [None, b"{", b"[]"])
def test_a_changed_manifest_is_named(home, content):
    path = home / "releases" / NEWEST / "manifest.json"
    overwrite(path, content or path.read_bytes().replace(b"A late return", b"Nothing at all"))
    assert f"{NEWEST}/manifest.json" in faults(home)


def test_the_chain_catches_a_manifest_changed_in_the_warehouse_too(home):
    path = home / "releases" / OLDEST / "manifest.json"
    overwrite(path, path.read_bytes() + b"\n")
    sql(home, f"update releases set manifest_sha256 = '{file_hash(path)}' where sequence = 1")
    assert "shops 2024 v1 does not carry the hash of shops 2023 v1" in faults(home)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        (
            "update published set estimate = estimate + 1e-9 where sequence = 2 and line = 1",
            "published differs",
        ),
        ("delete from internal.results where sequence = 3 and line = 1", "internal.results differs"),
        ("insert into checks select * from checks limit 1", "checks differs"),
        ("update revisions set old = 0; update releases set reason = 'x'", "revisions differs"),
        ("create or replace view latest as select * from published", "latest differs"),
        ("drop table inputs", "inputs is missing"),
        ("drop table releases", "catalogue"),
    ],
)
def test_a_change_in_the_warehouse_is_named(home, statement, words):
    sql(home, statement)
    assert words in faults(home)


@pytest.mark.parametrize("content", [None, b"not a database"])
def test_a_lost_warehouse_is_named_and_never_made_anew(spec, home, content):
    path = home / "warehouse.duckdb"
    overwrite(path, content) if content else path.unlink()
    assert "warehouse.duckdb" in faults(home)
    assert "surveymill repair" in refusal("run", spec, "--wave", "2025", "--home", home)


def remove_newest_from_warehouse(home):
    sql(home, ";".join(f"delete from {table} where sequence = 3" for table in warehouse.TABLES))


def forge_newest(home):
    """Make every hash and the warehouse agree with the newest release's files, as they now are."""
    from surveymill.store.home import Home
    from surveymill.store.vintages import read_vintage

    public = home / "releases" / NEWEST
    outputs = {name: sha for name, sha in folder_hashes(public).items() if name != "manifest.json"}
    hashes = {"outputs": outputs, "internal": folder_hashes(home / "internal" / NEWEST)}
    write_manifest(read_manifest(public).model_copy(update=hashes), public)
    remove_newest_from_warehouse(home)
    with warehouse.opened(Home(home)) as connection:
        warehouse.insert(connection, read_vintage(Home(home), public))


@pytest.mark.parametrize("table", ["results.parquet", "published.parquet"])
def test_recomputing_catches_a_figure_whose_hashes_were_all_forged(home, table):
    path = home / "internal" / NEWEST / table
    rows = read_rows(path)
    rows[0].se *= 1.0001
    path.unlink()
    write_rows(rows, path)
    forge_newest(home)
    assert "does not recompute from its snapshots, in 1 figure: 2024 sales size=large level (se)" in faults(
        home
    )


def test_a_forged_csv_is_caught(home):
    path = home / "releases" / NEWEST / "estimates.csv"
    overwrite(path, path.read_bytes().replace(b",level,", b",level,1", 1))
    forge_newest(home)
    assert "estimates.csv is not the stored table" in faults(home)


def test_a_head_kept_elsewhere_catches_a_home_put_back_in_time(home):
    head = succeed("verify", "--home", home).out.split()[-1]
    (own,) = sql(home, "select snapshot_sha256 from inputs group by 1 having min(sequence) = 3")[0]
    for folder in ("releases", "internal"):
        shutil.rmtree(home / folder / NEWEST)
    remove_newest_from_warehouse(home)
    assert own in faults(home)
    (home / "snapshots" / f"{own}.parquet").unlink()
    assert head in refusal("verify", "--home", home, "--head", head)


def test_last_bits_are_within_the_tolerance_and_a_millionth_is_not():
    row = Row("2024", "sales", (), "", "level", 1000.0, se=0.0)
    assert differences([row], [replace(row, estimate=1000 + 1e-10, se=1e-11)]) == []
    assert "(estimate)" in str(*differences([row], [replace(row, estimate=1000.001)]))
    assert "(se)" in str(*differences([row], [replace(row, se=None)]))
    assert "(not stored)" in str(*differences([], [row]))


@pytest.mark.parametrize("command", [("verify",), ("history",), ("run", "SPEC", "--wave", "2025")])
def test_a_newer_format_is_refused_untouched(spec, home, command):
    (home / "format.json").write_text(json.dumps({"format": 2}))
    before = folder_hashes(home)
    message = refusal(*(spec if word == "SPEC" else word for word in command), "--home", home)
    assert "format version 2" in message and "Upgrade surveymill" in message
    assert folder_hashes(home) == before


def test_a_folder_that_is_no_home_does_not_verify(tmp_path):
    assert "is not a surveymill home" in faults(tmp_path / "nothing")
