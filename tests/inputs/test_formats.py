import datetime
import zipfile
from decimal import Decimal

import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlsxwriter

from surveymill.core.errors import InputError
from surveymill.inputs import limits
from surveymill.inputs.files import read_frame
from surveymill.spec.input import Input

LONG_ID = 1710070284165399564536112


@pytest.fixture
def parquet(tmp_path):
    def write_parquet(columns):
        pq.write_table(pa.table(columns), tmp_path / "wave.parquet")
        return tmp_path / "wave.parquet"

    return write_parquet


@pytest.mark.parametrize(
    ("array", "codes"),
    [
        (pa.array([1.0, -0.0, 2.5, 1e16, float("nan")]), ["1", "0", "2.5", "10000000000000000", None]),
        (pa.array([0.1, 3.0], pa.float32()), ["0.1", "3"]),
        (pa.array([Decimal("1.50"), Decimal("100.00")]), ["1.5", "100"]),
        (pa.array([Decimal(LONG_ID), Decimal(100)]), [str(LONG_ID), "100"]),
        (pa.array([" 01 ", "", "NA"]), ["01", None, "NA"]),
        (pa.array([datetime.datetime(2025, 1, 1)], pa.timestamp("ns")), ["2025-01-01"]),
        (pa.array([datetime.datetime(2025, 1, 1)], pa.timestamp("us", "UTC")), ["2025-01-01"]),
    ],
)
def test_typed_values_give_the_codes_that_text_would(read, parquet, array, codes):
    assert read(parquet({"c": array})).codes("c") == codes


def test_parquet_stays_a_view_with_its_own_types(db, read, parquet):
    tables = "select count(*) from duckdb_tables()"
    before = db.row(tables)
    wave = read(parquet({"N": [5, -9], "s": [{"a": 1}] * 2, "n": [float("inf"), -9.0]}), missing=[-9, 4.6])
    assert db.row(tables) == before
    key = wave.table.column("N", "the test").key()
    assert db.rows(f"select {key} from {wave.table.relation}") == [(5,), (None,)]
    assert (wave.numbers("n"), wave.unreadable("n")) == ([None, None], ["inf"])


def test_a_data_frame(db, opened):
    frame = pd.DataFrame(
        {
            "big": [LONG_ID, LONG_ID + 1],
            "mixed": [1.0, "x"],
            "group": pd.Categorical([1, None]),
            "count": pd.array([3, None], "Int64"),
            "month": pd.period_range("2025-01", periods=2, freq="M"),
            7: [np.nan, 2.5],
        },
        index=pd.Index(["a", "b"], name="id"),
    )
    table = opened(read_frame(db, frame, "the frame", Input(), "wave"))
    assert {name: table.codes(name) for name in table.names} == {
        "id": ["a", "b"],
        "big": [str(LONG_ID), str(LONG_ID + 1)],
        "mixed": ["1", "x"],
        "group": ["1", None],
        "count": ["3", None],
        "month": ["2025-01", "2025-02"],
        "7": [None, "2.5"],
    }


def test_a_table_of_a_duckdb_file(read, tmp_path):
    path = tmp_path / "field.db"
    with duckdb.connect(path) as connection:
        connection.execute(f"create table one as select {LONG_ID}::hugeint as id; create table two (x int)")
    with pytest.raises(InputError, match=r'input\.table to one of "one", "two"'):
        read(path)
    assert read(path, table="one").codes("id") == [str(LONG_ID)]
    duckdb.connect(path).close()  # It would be refused if the reader still held the file.


def test_spss_missing_codes_and_value_labels(read, tmp_path):
    path = tmp_path / "wave.sav"
    pyreadstat.write_sav(
        pd.DataFrame({"sex": [1, 2, 9, 8], "y": [5, -8, -9, 1]}),
        path,
        missing_ranges={"sex": [9], "y": [{"lo": -9, "hi": -1}]},
        variable_value_labels={"sex": {1: "male", 8: "refused"}},
    )
    table = read(path)
    assert (table.codes("sex"), table.numbers("y")) == (["1", "2", None, "8"], [5, None, None, 1])
    assert table.detected["value_labels"] == {"sex": {"1": "male", "8": "refused"}}
    assert read(path, value_labels="sex", missing=[8]).codes("sex") == ["male", "2", None, None]
    with pytest.raises(InputError, match='"y" has no labels'):
        read(path, value_labels="y")


def test_stata_short_floats_keep_their_codes(read, tmp_path):
    pd.DataFrame({"nace": np.array([5.1, 10], "float32")}).to_stata(tmp_path / "wave.dta")
    assert read(tmp_path / "wave.dta").codes("nace") == ["5.1", "10"]


def test_stata_extended_missing_values(read, tmp_path):
    path = tmp_path / "wave.dta"
    pyreadstat.write_dta(pd.DataFrame({"y": [1.0, "a", 3.0]}), path, missing_user_values={"y": ["a"]})
    assert read(path).codes("y") == ["1", None, "3"]


@pytest.mark.parametrize("suffix", ["sas7bdat", "sav", "dta", "xpt", "parquet", "xlsx"])
def test_a_truncated_binary_file_is_refused(read, tmp_path, suffix):
    path, frame = tmp_path / f"wave.{suffix}", pd.DataFrame({"y": np.arange(500.0), "w": 0.5})
    writers = {
        "xpt": pyreadstat.write_xport,
        "parquet": pd.DataFrame.to_parquet,
        "xlsx": pd.DataFrame.to_excel,
    }
    (writers.get(suffix) or getattr(pyreadstat, f"write_{suffix}"))(frame, path)
    path.write_bytes(path.read_bytes()[:-1001])
    with pytest.raises(InputError, match=f"wave.{suffix}"):
        read(path)


@pytest.fixture
def workbook(tmp_path):
    def write_workbook(rows, finish=lambda book, sheet: None):
        with xlsxwriter.Workbook(tmp_path / "wave.xlsx") as book:
            sheet = book.add_worksheet("R&D")
            for number, row in enumerate(rows):
                sheet.write_row(number, 1, row)
            finish(book, sheet)
        return tmp_path / "wave.xlsx"

    return write_workbook


def test_a_sheet_with_a_title_notes_and_mixed_cells(read, workbook):
    rows = [["Farms"], [], ["id", "y", "z"], ["01", 1.234, "2,5"], [2, "NA", "1.234"], [], ["Source: office"]]
    table = read(
        workbook(rows, lambda book, _: book.add_worksheet("Read me").write_column(0, 0, ["Notes", "None"]))
    )
    assert table.names == ["id", "y", "z"]
    assert table.codes("id") == ["01", "2"]
    assert (table.numbers("y"), table.numbers("z")) == ([1.234, None], [2.5, 1234])


def test_one_of_several_sheets_must_be_named(read, workbook):
    path = workbook([["y"], [1]], lambda book, _: book.add_worksheet("Second").write_column(0, 0, ["y", 2]))
    with pytest.raises(InputError, match=r'input\.sheet to one of "R&D", "Second"'):
        read(path)
    assert read(path, sheet="second").numbers("y") == [2]


def test_failed_and_uncalculated_formulas_are_not_missing_values(read, workbook):
    def formulas(_, sheet):
        for row, result in enumerate([2, "#DIV/0!", ""], 1):
            sheet.write_formula(row, 2, "=1/A1", None, result)

    table = read(workbook([["id", "y"], [1], [2], [3]], formulas))
    assert (table.numbers("y")[0], table.unreadable("y")) == (2, ["#DIV/0!", "#UNCALCULATED"])


def test_cells_merged_down_the_data_are_refused(read, workbook):
    path = workbook([["y", "region"], [1], [2]], lambda _, sheet: sheet.merge_range(1, 2, 2, 2, "north"))
    with pytest.raises(InputError, match="rows 2 to 3 are merged"):
        read(path)


def test_workbook_limits(read, workbook, monkeypatch):
    with pytest.raises(InputError, match="50,000,000 cells"):
        read(workbook([["y"], [1]], lambda _, sheet: sheet.write("XFD1048576", 1)))
    monkeypatch.setattr(limits, "UNPACKED_WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="when unpacked"):
        read(workbook([["y"], [1]]))


def test_an_archive_of_documents_holds_no_table(read, tmp_path):
    with zipfile.ZipFile(tmp_path / "wave.zip", "w") as archive:
        archive.writestr("codebook.pdf", "%PDF-")
    with pytest.raises(InputError, match="has no table"):
        read(tmp_path / "wave.zip")


LAYOUT = "name,start,width,decimals\nid,1,3,\nw,4,5,2\ncity,9,6,\n"


def test_fixed_width(read, write):
    write("layout.csv", LAYOUT)
    table = read("00112345Genève\n002  1.5Bern\n\n003    .      \n".encode("cp1252"), layout="layout.csv")
    assert table.codes("id") == ["001", "002", "003"]
    assert (table.numbers("w"), table.codes("city")) == ([123.45, 1.5, None], ["Genève", "Bern", None])
    assert read("00199999Geneva\n", layout="layout.csv", missing=[99999]).numbers("w") == [None]
    assert table.detected["layout"][1] == {"name": "w", "start": 4, "end": 8, "decimals": 2}


@pytest.mark.parametrize("line", ["002123\n", "00212345Be", "00212345Lausanne\n"])
def test_a_fixed_width_line_of_another_length_is_refused(read, write, line):
    write("layout.csv", LAYOUT)
    with pytest.raises(InputError, match=r"line 2 has \d+ characters where 14"):
        read("00112345Geneva\n" + line, layout="layout.csv")


def test_short_lines_may_be_declared(read, write):
    write("layout.csv", "name,start,end\nid,1,2\ny,3,5\n")
    assert read("01 12\n02\n", layout="layout.csv", short_lines=True).numbers("y") == [12, None]


def test_a_faulty_layout_is_refused(read, write):
    write("layout.csv", "name,start,width\nid,0,3\n")
    with pytest.raises(InputError, match=r"Row 1 of the layout layout\.csv"):
        read("001\n", layout="layout.csv")
