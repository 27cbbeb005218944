import csv
import dataclasses

import openpyxl
import pyarrow.parquet
import pytest
from publishing import AWKWARD, awkward_survey
from pysdmx.io import get_datasets, read_sdmx

from surveymill.core.results import COLUMNS
from surveymill.publication.outputs import workbook, write_release
from surveymill.publication.outputs.flat import as_text
from surveymill.publication.outputs.sdmx import valid_id
from surveymill.publication.outputs.sheet_rows import SheetRows


@pytest.fixture(scope="module")
def result():
    return awkward_survey()


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    write_release(result.release(diagnostics={"response_rate_pct": 87.25, "sum_of_weights": 7531.0}), folder)
    return folder


def records(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def test_csv_and_parquet_hold_the_public_table_at_full_precision(result, folder):
    expected = [dict(zip(COLUMNS, row.cells(), strict=True)) for row in result.public]
    assert pyarrow.parquet.read_table(folder / "estimates.parquet").to_pylist() == expected
    written = records(folder / "estimates.csv")
    assert [float(line["estimate"]) if line["estimate"] else None for line in written] == [
        row.estimate for row in result.public
    ]
    assert [line["domain"] for line in written] == [row.domain for row in result.public]
    assert {"-9", "01", "'=1+1"} <= {line["term"] for line in written}


@pytest.mark.parametrize("text", ["=1+1", "@SUM(A1)", "\t=A1", "-2+SUM(A1)", "+A1|B1", "-Sheet1!A1"])
def test_text_that_a_spreadsheet_would_run_is_quoted(text):
    assert as_text(text) == "'" + text


@pytest.mark.parametrize("text", ["-9", "+5", "-", "-1.5e3", "-2 to 3", "01", "a=b", ""])
def test_codes_are_left_as_they_are(text):
    assert as_text(text) == text


def test_sdmx_is_read_back_by_pysdmx(result, folder):
    (dataset,) = read_sdmx(folder / "estimates.sdmx.csv").data
    assert (dataset.short_urn, dataset.action.value) == ("Dataflow=SURVEYMILL:TRADE(1.0)", "Replace")
    data = dataset.data.set_index(["INDICATOR", "REGION", "MEASURE_BY", "TERM", "MEASURE", "TIME_PERIOD"])
    assert data.index.is_unique
    assert [float(value) if value else None for value in data.OBS_VALUE] == pytest.approx(
        [row.estimate for row in result.public]
    )
    statuses = data[["OBS_STATUS", "CONF_STATUS"]]
    assert statuses.loc["sales", "thin", "_T", "_Z", "LEVEL", "2025"].tolist() == ["Q", "C"]
    assert statuses.loc["all", "_T", "_T", "_Z", "LEVEL", "2025"].tolist() == ["A", "F"]
    assert statuses.loc["sales", "__T", "_T", "_Z", "LEVEL", "2025"].tolist() == ["U", "F"]


def test_the_coded_sdmx_data_are_valid_against_their_structure(result, folder):
    (dataset,) = get_datasets(
        folder / "estimates.coded.sdmx.csv", folder / "structure.sdmx.xml", validate=True
    )
    data, components = dataset.data, dataset.structure.components
    assert set(data.columns) == {one.id for one in components} and len(data) == len(result.public)
    assert not data.duplicated([one.id for one in components.dimensions]).any()
    coded = {
        one.id: {code.id: code.name for code in one.enumeration} for one in components if one.enumeration
    }
    assert len(coded) == 9
    for column, codes in coded.items():
        assert set(data[column].dropna()) - {""} <= set(codes)
    assert set(AWKWARD) <= set(coded["REGION"].values())


def test_no_two_codes_have_one_sdmx_id():
    codes = ["0.5", "0$2E5", "0_5", "a b", "é", "@1", "-9"]
    assert list(map(valid_id, codes)) == ["0$2E5", "0$242E5", "0_5", "a$20b", "$C3$A9", "$401", "-9"]


def test_the_workbook_wraps_a_long_label_and_says_where_it_has_to_cut_one(result, tmp_path):
    release, long = result.release(), "😀" * 20_000
    workbook.write_workbook(
        dataclasses.replace(release, labels={"region": {"thin": long}}), tmp_path / "a.xlsx"
    )
    cells = [cell for row in openpyxl.load_workbook(tmp_path / "a.xlsx")["Table 1"] for cell in row]
    cut = [cell for cell in cells if str(cell.value).startswith("😀")]
    assert cut and all("cut short" in cell.value and cell.alignment.wrap_text for cell in cut)
    assert len(cut[0].value.encode("utf-16-le")) <= 2 * 32_767


def test_the_workbook_is_read_back_with_labels_as_text(result, tmp_path):
    workbook.write_workbook(result.release(), tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert book.sheetnames == [
        "Cover",
        "Contents",
        "Notes",
        *(f"Table {n}" for n in range(1, 5)),
        "Revisions",
    ]
    for sheet in book:
        assert sheet["A1"].value
        assert not sheet.merged_cells.ranges
        assert len(sheet.tables) == (0 if sheet.title == "Cover" else 1)
        assert all(cell.data_type != "f" for line in sheet for cell in line)
    lines = list(book["Table 1"].iter_rows(min_row=4, values_only=True))
    assert book["Table 1"].tables["Table_1"].ref == f"A3:J{3 + len(lines)}"
    assert book["Table 1"]["H4"].number_format == "#,##0.0"
    assert all(cell is not None for line in lines for cell in line[:-1])
    levels = {line[1]: line[3:9] for line in lines if line[2] == "Level"}
    assert set(levels) == {*AWKWARD, "thin", "cover"}
    assert levels["thin"] == ("[c]",) * 6
    assert levels["01"][0] == pytest.approx(result.row("sales", "region=01").estimate, rel=1e-14)


def test_text_that_xml_cannot_hold_is_escaped_as_excel_reads_it():
    (row,) = SheetRows([[" a<b\x01", "_x0041_"]], range(1, 2), [0, 0], []).xml()
    assert '<t xml:space="preserve"> a&lt;b_x0001_</t>' in row
    assert "<t>_x005F_x0041_</t>" in row


def test_a_table_too_long_for_a_sheet_goes_on_in_the_next(result, tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "ROWS_PER_SHEET", 10)
    workbook.write_workbook(dataclasses.replace(result.release(), revisions=[]), tmp_path / "book.xlsx")
    book = openpyxl.load_workbook(tmp_path / "book.xlsx")
    assert sum(sheet.max_row - 3 for sheet in book if sheet.title.startswith("Table")) == len(result.public)


def test_no_file_holds_a_withheld_figure(result, folder):
    texts = [path.read_text() for path in folder.iterdir() if path.suffix in (".csv", ".html")]
    texts += [str(list(sheet.values)) for sheet in openpyxl.load_workbook(folder / "estimates.xlsx")]
    everything = " ".join(texts).replace(",", "")
    by_domain = {row.domain: row for row in result.rows if (row.name, row.measure) == ("sales", "level")}
    assert str(int(by_domain["region=01"].estimate)) in everything
    for row in (by_domain["region=thin"], by_domain["region=cover"]):
        for value in (row.estimate, row.se):
            assert str(int(value))[:-1] not in everything.replace("2025", "")
    assert "Sum of weights" not in everything


def test_the_bulletin_escapes_labels_and_says_what_was_done(folder):
    page = (folder / "bulletin.html").read_text()
    assert "<b>" not in page
    assert "&lt;b&gt;bold&lt;/b&gt;" in page
    for words in (
        "Response rate",
        "87.2%",
        "Taylor linearisation",
        "CV over 30%",
        "Change since 2024",
        "<polygon",
    ):
        assert words in page
