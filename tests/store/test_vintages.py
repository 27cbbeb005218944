import csv
import io
import json
import shutil

import duckdb
import pytest
from cycling import (
    edit,
    figures,
    overwrite,
    previewed,
    read_csv,
    refusal,
    release,
    sql,
    stored,
    succeed,
    vintages,
    write_csv,
    write_survey,
)

import surveymill
from surveymill.inputs.sources import FileInputs
from surveymill.store.files import file_hash
from surveymill.store.keys import HomeKey

pytestmark = pytest.mark.usefixtures("produced", "sql_gates")
THREE = ["2023/v1", "2024/v1", "2024/v2"]
LARGE_SALES = "where name = 'sales' and domain = 'size=large' and measure = 'level' and wave = '2024'"


def large_sales(home, vintage):
    rows = read_csv(home / f"releases/shops/2024/v{vintage}/estimates.csv")
    return next(float(row["estimate"]) for row in rows if row["domain"] == "size=large")


def test_a_release_holds_the_figures_of_the_preview(spec, home):
    published = read_csv(home / "releases/shops/2024/v2/estimates.csv")
    assert figures(published) == pytest.approx(figures(previewed(spec, "2024")), rel=1e-12)


def test_a_rerun_reads_nothing_and_adds_nothing(spec, home, monkeypatch):
    before = stored(home)
    monkeypatch.delattr(FileInputs, "table")
    assert "Nothing has changed since shops 2024 v2" in release(spec, "2024", home).err
    assert stored(home) == before


def test_a_comment_a_later_wave_and_other_line_ends_are_no_change(spec, home):
    spec.write_text("# A comment\n" + spec.read_text() + '\n[schedule]\ncron = "0 7 1 3 *"\n')
    shutil.copy(spec.parent / "waves/2025.csv", spec.parent / "waves/2026.csv")
    wave = spec.parent / "waves/2024.csv"
    wave.write_bytes(b"\xef\xbb\xbf" + wave.read_bytes().replace(b"\r\n", b"\n"))
    release(spec, "2024", home)
    assert vintages(home) == THREE


@pytest.mark.parametrize(
    ("file", "old", "new"), [("controls.csv", "330", "340"), ("survey.toml", "changes = [1]", "")]
)
def test_changed_controls_or_spec_give_the_next_vintage(spec, home, file, old, new):
    before, path = stored(home)["releases"], spec.parent / file
    path.write_text(path.read_text().replace(old, new))
    assert surveymill.run(spec, 2024, home) == home / "releases/shops/2024/v3"
    assert before.items() <= stored(home)["releases"].items()
    assert surveymill.verify(home)[-1] == "shops 2024 v3"


def test_an_earlier_wave_whose_file_is_gone_comes_from_its_snapshot(spec, home):
    expected = figures(previewed(spec, "2025"))
    for wave in ("2023", "2024"):
        (spec.parent / f"waves/{wave}.csv").unlink()
    release(spec, "2025", home)
    assert figures(read_csv(home / "releases/shops/2025/v1/estimates.csv")) == pytest.approx(expected)
    assert "does not exist" in refusal("run", spec, "--wave", "2024", "--home", home)


def test_a_changed_earlier_wave_is_pointed_out(spec, home):
    edit(spec.parent / "waves/2024.csv", 1, sales=1)
    assert "waves/2024.csv changed since it was last used" in release(spec, "2025", home).err


def test_a_changed_snapshot_is_never_used_again(spec, home):
    for snapshot in (home / "snapshots").iterdir():
        overwrite(snapshot, snapshot.read_bytes() + b" ")
    assert "was changed" in refusal("run", spec, "--wave", "2025", "--home", home)


def test_the_number_of_a_deleted_release_is_not_given_again(spec, home):
    shutil.rmtree(home / "releases/shops/2024/v2")
    assert "disagree about shops/2024/v2" in refusal("run", spec, "--wave", "2024", "--home", home)
    assert vintages(home) == THREE[:2]


def test_the_manifest_binds_inputs_outputs_and_the_release_before(spec, home):
    folder = home / "releases/shops/2024/v2"
    manifest = json.loads((folder / "manifest.json").read_text())
    assert manifest["previous"] == file_hash(home / "releases/shops/2024/v1/manifest.json")
    assert manifest["spec_sha256"] == HomeKey.above(home).keyed(file_hash(spec))
    assert manifest["outputs"]["estimates.csv"] == file_hash(folder / "estimates.csv")
    read = {name: sha for one in manifest["inputs"]["snapshots"] for name, sha in one["files"].items()}
    assert read == {name: HomeKey.above(home).keyed(file_hash(spec.parent / name)) for name in read}
    assert set(read) == {"waves/2023.csv", "waves/2024.csv", "controls.csv"}
    assert {check["gate"] for check in manifest["checks"]} == {"wave", "weights", "release"}
    assert manifest["flow_run_id"] and manifest["packages"]["duckdb"] == duckdb.__version__


def test_history_lists_every_vintage_with_its_reason(home):
    lines = json.loads(succeed("history", "--home", home, "--format", "json").out)
    assert [(line["wave"], line["vintage"], line["status"], line["reason"]) for line in lines] == [
        ("2023", 1, "latest", ""),
        ("2024", 1, "superseded", ""),
        ("2024", 2, "latest", "A late return"),
    ]


@pytest.mark.parametrize("options", [(), ("shops", "--from", "v1", "--to", "2")])
def test_diff_gives_the_revision_in_standard_errors(home, options):
    said = succeed("diff", "--home", home, "--wave", "2024", "--format", "csv", *options)
    line = next(csv.DictReader(io.StringIO(said.out)))
    old, new = large_sales(home, 1), large_sales(home, 2)
    assert (float(line["old"]), float(line["new"])) == (old, new)
    assert float(line["difference_in_se"]) == pytest.approx((new - old) / float(line["new_se"]))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("diff", "--wave", "2020"), "These have one: 2024, 2023"),
        (("diff", "--wave", "2024", "--from", "7"), "no vintage 7"),
        (("history", "shop"), 'Did you mean "shops"?'),
        (("approve", "--wave", "2024", "--by", "A"), "no draft"),
    ],
)
def test_what_is_not_there_is_refused(home, arguments, words):
    assert words in refusal(*arguments, "--home", home)


def test_the_views_give_the_latest_figures_and_those_of_any_moment(home):
    (first,) = sql(home, "select released_at from releases where wave = '2024' and vintage = 1")[0]
    assert sql(home, f"select estimate from latest {LARGE_SALES}") == [(large_sales(home, 2),)]
    assert sql(home, f"select estimate from as_published_at('{first}') {LARGE_SALES}") == [
        (large_sales(home, 1),)
    ]
    assert sql(home, f"select count(*) from as_published_on('{first.date()}') {LARGE_SALES}") == [(1,)]
    assert sql(home, f"select count(*) from as_published_on(date '{first.date()}' - 2)") == [(0,)]


def test_an_estimate_that_a_vintage_drops_leaves_latest(spec, home):
    spec.write_text(spec.read_text().replace('name = "staff"', 'name = "people"'))
    release(spec, "2024", home)
    assert sql(home, "select wave, name from latest where name != 'sales'") == [
        ("2023", "staff"),
        ("2024", "people"),
    ]


def test_the_warehouse_reads_snapshots_and_weights_of_a_moved_home(home, monkeypatch):
    monkeypatch.chdir(home.rename(home.with_name("moved")))
    moved = home.with_name("moved")
    ((sha256,),) = sql(moved, "select snapshot_sha256 from inputs where sequence = 1 and input_role = 'wave'")
    assert sql(moved, f"select count(*) from internal.snapshot('{sha256}')") == [(60,)]
    assert sql(moved, "select sum(final_weight) from internal.weights('shops', '2024', 2)") == [
        (pytest.approx(620),)
    ]


def test_a_withheld_figure_is_in_no_public_table(tmp_path):
    spec, home = write_survey(tmp_path / "other", "[publication]\nmin_n = 30\n"), tmp_path / "other-home"
    release(spec, "2023", home)
    small = "where domain = 'size=large' and measure = 'level'"
    assert sql(home, f"select estimate, se from latest {small}") == [(None, None)]
    assert sql(home, f"select estimate from published {small}") == [(None,)]
    assert sql(home, f"select estimate from internal.results {small}")[0][0] > 0
    succeed("verify", "--home", home)


def test_corrections_are_an_input_that_the_manifest_lists(spec, home):
    spec.write_text(spec.read_text().replace('id = "id"', 'id = "id"\ncorrections = "fixes/{wave}.csv"'))
    fix = {"id": "s0", "column": "sales", "value": 90, "reason": "Reported in cents"}
    write_csv(spec.parent / "fixes/2024.csv", [fix])
    release(spec, "2024", home)
    assert large_sales(home, 3) < large_sales(home, 2)
    assert ("fixes/2024.csv", 1) in sql(home, "select input_file, row_count from inputs where sequence = 4")
    shutil.rmtree(spec.parent)
    succeed("verify", "--home", home)
