"""Queries, margins, differences and labels through a release, from Python."""

import shutil

import openpyxl
import pandas as pd
import pytest
from cycling import read_csv
from surveys import sample

import surveymill

pytestmark = [
    pytest.mark.usefixtures("prefect", "sql_gates"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]
SPEC = """
survey = { name = "tables" }
input = { id = "id", query = "join.sql", tables = { areas = "areas.csv" }, labels = "labels.csv" }
derive = { big = "y > 3", half = "case when id % 2 = 0 then 2 * w end" }
design = { weight = "w", strata = "stratum", clusters = "psu" }
publication = { min_companies = 3, decimals = 2 }
estimate = [
    { name="pay", statistic = "total", variable = "y", by = ["band", "area"], margins = true, changes = 1 },
    { name = "gap", statistic = "total", variable = "x", by = "band", compare = "all" },
    { name = "joint", statistic = "proportion", variable = "sex", against = "area" },
    { name = "test", statistic = "independence", variable = "sex", against = "area" },
    { name = "thin_test", statistic = "independence", variable = "sex", against = "band" },
    { name = "model", statistic = "logistic", variable = "big", predictors = "x", weight = "half" },
]
"""


def wave(seed):
    rows = sample(seed)
    return rows.assign(band=rows.band.where(rows.id > 1, "thin"))


@pytest.fixture(scope="module")
def released(prefect, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")
    (folder / "survey.toml").write_text(SPEC)
    (folder / "join.sql").write_text("from wave join areas using (stratum)")
    (folder / "areas.csv").write_text("stratum,area\n0,n\n1,n\n2,s\n3,s\n4,s\n")
    (folder / "labels.csv").write_text("variable,code,label\narea,s,=South\narea,n,<North>\n")
    for year in (2024, 2025):
        public = surveymill.run(folder / "survey.toml", year, folder / "home", data=wave(year))
    return folder, public


def test_margins_differences_and_tests_are_protected(released):
    rows = {(r["name"], r["domain"], r["measure"]): r for r in read_csv(released[1] / "estimates.csv")}
    withheld = {key for key, row in rows.items() if "confidential" in row["flag"]}
    assert {
        ("pay", "band=thin", "level"),
        ("gap", "band=thin", "difference"),
        ("thin_test", "", "level"),
    } <= withheld
    assert not {("pay", "", "level"), ("test", "", "level")} & withheld
    assert all(rows[key]["p_value"] == "" for key in withheld)
    # The differences give the whole away, although it is not in the table.
    for name, measure in (("pay", "level"), ("pay", "diff_1"), ("gap", "level"), ("gap", "difference")):
        assert sum((name, f"band={band}", measure) in withheld for band in "abc") in (1, 2)
    assert float(rows["pay", "", "diff_1"]["p_value"]) > 0


def test_a_two_way_table_has_its_labels_in_their_order(released):
    sheet = openpyxl.load_workbook(released[1] / "estimates.xlsx")["Table 1 two-way"]
    header, *lines = sheet.iter_rows(min_row=3, values_only=True)
    assert header[:4] == ("Band", "Area: =South", "Area: <North>", "Area: All")
    assert [line[0] for line in lines] == ["a", "b", "c", "thin", "All"]
    assert lines[3][1:4] == ("[z]", "[c]", "[c]")
    assert lines[4][3] == pytest.approx(wave(2025).w @ wave(2025).y, abs=0.01)
    assert (
        '<th scope="col">=South</th><th scope="col">&lt;North&gt;</th>'
        in (released[1] / "bulletin.html").read_text()
    )


@pytest.mark.slow
def test_the_query_and_the_frames_are_part_of_the_audit(released, tmp_path):
    folder = shutil.copytree(released[0], tmp_path / "copy")
    spec, home = folder / "survey.toml", folder / "home"
    assert surveymill.run(spec, 2025, home, data=wave(2025)).name == "v1"
    (folder / "join.sql").write_text("from wave join areas using (stratum) where id != 100")
    assert surveymill.run(spec, 2025, home, data=wave(2025)).name == "v2"
    for name in ("join.sql", "areas.csv", "labels.csv"):
        (folder / name).unlink()
    assert len(surveymill.verify(home)) == 3
    figures = surveymill.published(home)
    latest = pd.read_csv(home / "releases/tables/2025/v2/estimates.csv")
    assert set(figures.survey + figures.wave) == {"tables2024", "tables2025"}
    assert figures[figures.wave == "2025"].estimate.tolist() == pytest.approx(
        latest.estimate.tolist(), nan_ok=True
    )
