"""The demo's business survey, month after month."""

import shutil

import pandas as pd
import pytest
from cycling import edit, previewed, read_csv, refusal, release, succeed, vintages

from surveymill.examples.retail_sales import write_example

pytestmark = pytest.mark.usefixtures("prefect", "sql_gates")


@pytest.fixture
def spec(tmp_path):
    return write_example(tmp_path / "survey")[0]


def sales(rows):
    return {(row["wave"], row["measure"]): row for row in rows if row["name"] == "sales"}


def published(home, wave, vintage=1):
    return sales(read_csv(home / f"releases/retail-sales/{wave}/v{vintage}/estimates.csv"))


def return_late(spec, wave):
    """The largest business that has not returned does so."""
    path = spec.parent / f"returns/{wave}.csv"
    missing = [
        place for place, row in enumerate(read_csv(path)) if (row["sales"], row["status"]) == ("", "trading")
    ]
    edit(path, missing[-1], sales=9000)


@pytest.mark.slow
def test_a_release_revises_its_open_waves_and_leaves_the_final_ones(spec, home):
    release(spec, "2025-04", home)
    before = published(home, "2025-04")
    assert [before[f"2025-0{month}", "level"]["flag"] for month in (2, 3, 4)] == ["", *["provisional"] * 2]
    return_late(spec, "2025-02")
    return_late(spec, "2025-03")
    said = release(spec, "2025-05", home).err
    assert "returns/2025-02.csv are left out" in said
    assert "not the difference" not in said
    after = published(home, "2025-05")
    assert {wave for wave, _ in after} == {"2025-03", "2025-04", "2025-05"}
    assert after["2025-03", "level"]["flag"] == "revised"
    level = {
        wave: float(row["estimate"])
        for (wave, measure), row in (before | after).items()
        if measure == "level"
    }
    for wave, earlier in (("2025-03", "2025-02"), ("2025-04", "2025-03"), ("2025-05", "2025-04")):
        assert float(after[wave, "diff_1"]["estimate"]) == pytest.approx(
            level[wave] - level[earlier], abs=1.5
        )
    assert "are final" in refusal("run", spec, "--wave", "2025-02", "--home", home)

    internal = home / "internal/retail-sales/2025-05/v1"
    treated = pd.read_parquet(internal / "treated.parquet").query(
        "wave == '2025-05' and method == 'movement'"
    )
    assert len(treated) > 20
    for one in treated.head(5).itertuples():
        (start,) = (
            row for row in read_csv(spec.parent / f"returns/{one.from_wave}.csv") if row["business"] == one.id
        )
        assert one.treated == pytest.approx(float(start["sales"]) * one.link)
    assert "Confidential" in (internal / "review.html").read_text()
    assert not any(b"R00" in path.read_bytes() for path in home.glob("releases/*/*/*/*.[ch]*"))
    spec.write_text(spec.read_text().replace("backward = true", "weighted = false").replace("= 5", "= 20"))
    assert "not the difference from the final figure" in release(spec, "2025-06", home).err
    shutil.rmtree(spec.parent)
    assert "Verified 3 releases" in succeed("verify", "--home", home).out


@pytest.mark.slow
def test_without_a_window_a_rerun_names_the_waves_that_are_stale(spec, home):
    spec.write_text(spec.read_text().replace("revision_window = 2", ""))
    for wave in ("2025-02", "2025-03"):
        assert "out of date" not in release(spec, wave, home).err
    return_late(spec, "2025-02")
    assert "The releases of 2025-03 rest on other data" in release(spec, "2025-02", home).err


@pytest.mark.slow
def test_a_value_in_units_stops_the_run_and_the_report_holds_its_correction(spec, home):
    corrected = previewed(spec, "2026-03")
    corrections = spec.parent / "corrections.csv"
    corrections.write_text("id,column,value,reason\n")
    assert '"R0001"' in refusal("run", spec, "--wave", "2026-03", "--home", home)
    assert vintages(home) == []
    (proposed,) = (path for path in home.glob("reports/*/*/*/*.csv") if "old_value" in path.read_text())
    shutil.copyfile(proposed, corrections)
    assert [row["estimate"][:9] for row in previewed(spec, "2026-03")] == [
        row["estimate"][:9] for row in corrected
    ]
