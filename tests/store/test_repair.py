import json
import shutil

import pytest
from cycling import cli, edit, overwrite, refusal, release, shops, sql, stored, succeed

from surveymill.store import warehouse

pytestmark = pytest.mark.usefixtures("produced", "sql_gates")


def code_of(*arguments):
    return json.loads(cli(*arguments, "--format", "json").out)["error"]["code"]


def test_a_sound_home_needs_no_repair_and_opens_in_older_duckdb(home):
    assert "Nothing needed repair" in succeed("repair", "--home", home).err
    assert sql(home, "select tags['storage_version'] from duckdb_databases() where path is not null") == [
        ("v1.2.0+",)
    ]


@pytest.mark.parametrize("damage", ["lost", "garbled", "edited", "too new"])
def test_the_warehouse_is_rebuilt_from_the_files(spec, home, damage, monkeypatch):
    path, figures = home / "warehouse.duckdb", sql(home, "from latest order by all")
    if damage == "edited":
        sql(home, "update published set estimate = 1")
    elif damage == "garbled":
        path.write_bytes(b"not a database" * 1000)
    else:
        path.unlink()
    if damage == "lost":
        assert code_of("run", spec, "--wave", "2025", "--home", home) == "damaged"
    if damage == "too new":
        with monkeypatch.context() as patch:
            patch.setattr(warehouse, "STORAGE_VERSION", "latest")
            succeed("repair", "--home", home)
    assert "Rebuilt the warehouse from 3 releases" in succeed("repair", "--home", home).out
    assert sql(home, "from latest order by all") == figures
    assert bool(list(home.glob("reports/warehouse-*/warehouse.duckdb"))) == (damage != "lost")
    if damage == "lost":
        release(spec, "2025", home)
        succeed("verify", "--home", home)


def test_repair_hides_no_release_that_was_removed_or_edited(home):
    for folder in ("releases", "internal"):
        shutil.rmtree(home / folder / "shops/2024/v2")
    assert "releases/shops/2024/v2" in refusal("repair", "--home", home)
    (home / "warehouse.duckdb").unlink()
    overwrite(home / "releases/shops/2023/v1/estimates.csv", b"better figures")
    assert "estimates.csv was changed" in refusal("repair", "--home", home)
    assert not (home / "warehouse.duckdb").exists()


def test_snapshots_are_restored_from_sources_that_are_intact(spec, home):
    before = stored(home)["snapshots"]
    first, *others = sorted(home.glob("snapshots/*"))
    overwrite(first, b"garbled")
    for path in others:
        path.unlink()
    said = cli("repair", "--home", home)
    assert said.code == 2 and said.out.count("Restored") == 3
    assert "of waves/2024.csv in shops 2024 v1" in said.err

    edit(spec.parent / "waves/2024.csv", 0, sales=shops("2024")[0]["sales"])
    succeed("repair", "--home", home, "--spec", spec)
    assert stored(home)["snapshots"] == before
    succeed("verify", "--home", home)
