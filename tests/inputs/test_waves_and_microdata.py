import pandas as pd
import pytest

from surveymill.core import periods
from surveymill.core.errors import InputError
from surveymill.core.rules import evaluate
from surveymill.inputs.microdata import microdata_sources, open_microdata
from surveymill.inputs.sources import FileInputs, Source, wave_source
from surveymill.spec import Spec
from surveymill.spec.loading import parse, read_toml


@pytest.fixture
def survey(tmp_path, write):
    """The inputs of a monthly survey with some files and some [input] settings."""

    def make(files, /, **settings):
        for name, content in files.items():
            write(name, content)
        content = {
            "survey": {"name": "farms", "frequency": "monthly"},
            "input": {"waves": "{wave}.csv"} | settings,
            "design": {"weight": "w"},
            "estimate": [{"name": "y", "statistic": "total", "variable": "y"}],
        }
        return FileInputs(parse(Spec, content, "The spec"), tmp_path)

    return make


@pytest.fixture
def wave(db, opened):
    return lambda inputs, name="2025-01": opened(inputs.table(db, wave_source(inputs.spec, name)))


@pytest.fixture
def microdata(db):
    return lambda inputs, name="2025-01": open_microdata(db, inputs.spec, inputs, name)


@pytest.mark.parametrize(
    ("frequency", "name", "spellings"),
    [
        (
            "monthly",
            "2025-01",
            ["2025M01", "2025m1", "202501", "2025-01-31", "Jan 2025", "01/2025", "01JAN2025"],
        ),
        ("monthly", "2025-11", ["2025_11", "2025-Nov", "20251130", "2025-11-01 00:00:00"]),
        ("quarterly", "2025-Q2", ["2025Q2", "Q2 2025", "2025-06-30"]),
        ("annual", "2025", ["2025", "2025/12/31"]),
    ],
)
def test_spellings_of_a_period(frequency, name, spellings):
    assert {periods.canonical(spelling, frequency) for spelling in spellings} == {name}


@pytest.mark.parametrize("text", ["2025", "20251", "2025-13", "2025-Q1", "2025-02-30"])
def test_what_is_no_month(text):
    assert not periods.is_wave(text, "monthly")


def test_wave_files_are_found_under_any_spelling(survey, wave):
    names = ["in/w2025M01.csv", "in/w2025-02.csv", "in/w202412.csv", "in/weights.csv", "in/w2025-13.csv"]
    inputs = survey(dict.fromkeys(names, "y\n1\n"), waves=".\\in\\w{wave}.csv")
    assert inputs.waves() == ["2024-12", "2025-01", "2025-02"]
    assert wave(inputs).table.label == "in/w2025M01.csv"
    with pytest.raises(InputError, match=r"does not exist\. The latest there are for 2025-02, 2025-01"):
        wave(inputs, "2025-03")


def test_two_spellings_of_one_wave_are_refused(survey, wave):
    with pytest.raises(InputError, match="all stand for the wave 2025-01"):
        wave(survey({"2025M01.csv": "y\n1\n", "2025-01.csv": "y\n2\n"}))


def test_several_files_make_one_wave(survey, wave, tmp_path):
    files = {
        "2025-01_a.csv": "id,y\n01,1.5\n",
        "2025-01_b.csv": "Y;ID\n1.234,5;02\n",
        "2025-02_a.csv": "id\n",
    }
    inputs = survey(files, waves="{wave}_*")
    pd.DataFrame({"id": [3.0], "y": [0.1]}).to_parquet(tmp_path / "2025-01_c.parquet")
    table = wave(inputs)
    assert (table.codes("id"), table.numbers("y")) == (["01", "02", "3"], [1.5, 1234.5, 0.1])
    with pytest.raises(InputError, match=r'2025-01_a\.csv has a column "y" that 2025-01_d\.csv lacks'):
        wave(survey({"2025-01_d.csv": "id\n4\n"}, waves="{wave}_*"))


def test_a_column_renamed_between_waves(survey, wave):
    inputs = survey({"2025-01.csv": "Q7\n1\n", "2025-02.csv": "y\n2\n"}, rename={"q7": "y"})
    assert wave(inputs).numbers("y") + wave(inputs, "2025-02").numbers("y") == [1, 2]


def test_one_file_with_a_period_column(db, survey, wave, opened):
    content = "month,y\n2025M01,1\n2025-02-01,2\n31/01/2025,3\n"
    inputs = survey(
        {"all.csv": content}, waves="all.csv", period="month", files={"controls": {"period": "month"}}
    )
    assert inputs.waves() == ["2025-01", "2025-02"]
    assert wave(inputs).numbers("y") == [1, 3]
    assert opened(inputs.table(db, Source("controls", "all.csv", "2025-02"))).numbers("y") == [2]
    assert not inputs.exists(wave_source(inputs.spec, "2025-03"))
    with pytest.raises(InputError, match="has no rows of 2025-03"):
        wave(inputs, "2025-03")


@pytest.mark.parametrize(
    ("period", "message"), [("01/02/2025", "input.day_first"), ("soon", '"soon"'), ("", "missing values")]
)
def test_an_unclear_period_is_refused(survey, period, message):
    with pytest.raises(InputError, match=message):
        survey({"all.csv": f"month,y\n{period},1\n"}, waves="all.csv", period="month").waves()


def test_day_first_settles_a_date(survey):
    inputs = survey({"all.csv": "month,y\n01/02/2025,1\n"}, waves="all.csv", period="month", day_first=True)
    assert inputs.waves() == ["2025-02"]


@pytest.mark.parametrize("path", [r"data\new.csv", r"waves\2025.csv", r"C:\users\{wave}.xlsx"])
def test_windows_paths_in_a_spec(write, path):
    escaped = path.replace("\\", "\\\\")
    text = f'\ufeffa = "{path}"\r\nb = "{escaped}"\r\nc = \'{path}\'\r\ndelimiter = "\\t"\r\n'
    assert read_toml(write("survey.toml", text)) == {"a": path, "b": path, "c": path, "delimiter": "\t"}


def test_the_sample_is_joined_across_formats(db, survey, microdata, opened, tmp_path):
    inputs = survey({"2025-01.csv": "ID,y,w\n2,5,1.50\n1,6,3\n"}, id="id", sample="sample.parquet")
    pd.DataFrame({"id": [1.0, 2.0], "w": [3, 1.5], "region": ["a", "b"]}).to_parquet(
        tmp_path / "sample.parquet"
    )
    found = microdata(inputs)
    assert evaluate(db, found.rules) == []
    assert opened(found.table).codes("region") == ["b", "a"]
    assert db.rows(f"select {found.row_label} from {found.table.relation} order by 1") == [
        ('ID "1"',),
        ('ID "2"',),
    ]


@pytest.mark.parametrize(
    ("rows", "sample", "blocking", "words"),
    [
        ("", "", True, "2025-01.csv has no rows"),
        ("a,1\n,2\n", "a,1\n", True, '"id" (the id) has missing values: row 2'),
        (
            "a,1\nb,1\na,1\n",
            "a,1\nb,1\n",
            True,
            '2025-01.csv, column "id" (the id) has duplicate values: "a" (rows 1, 3)',
        ),
        ("a,1\n", "a,1\na,1\n", True, 'sample.csv, column "id" (the id) has duplicate'),
        ("01,1\n", "1,1\n", True, 'sample.csv lacks: "01" (written "1" there)'),
        ("a,1\n", "a,1\nb,1\n", False, '2025-01.csv lacks: "b"'),
        ("a,1\n", "a,2\n", True, 'differs between 2025-01.csv and sample.csv: id "a" has "1" and "2"'),
    ],
)
def test_each_fault_of_the_ids_is_found(db, survey, microdata, rows, sample, blocking, words):
    inputs = survey(
        {"2025-01.csv": "id,w\n" + rows, "sample.csv": "id,w\n" + sample}, id="id", sample="sample.csv"
    )
    first, *_ = evaluate(db, microdata(inputs).rules)
    assert words in first.message
    assert first.rule.blocking == blocking


def test_long_ids_stored_as_doubles_are_refused(db, survey, microdata, tmp_path):
    pd.DataFrame({"id": [1.71e24, 5.0]}).to_parquet(tmp_path / "wave.parquet")
    (found,) = evaluate(db, microdata(survey({}, waves="wave.parquet", id="id")).rules)
    assert "lost the last digits of long ids: row 1" in found.message


def test_long_ids_rounded_by_a_spreadsheet_are_refused(db, survey, microdata):
    (found,) = evaluate(db, microdata(survey({"2025-01.csv": "id\n1e+05\n1.71007E+24\n"}, id="id")).rules)
    assert "lost the last digits of long ids: row 2." in found.message


def test_missing_codes_for_an_unknown_column_are_refused(survey, microdata):
    with pytest.raises(InputError, match=r'"incme", which input\.missing needs\. Did you mean "income"'):
        microdata(survey({"2025-01.csv": "income\n-9\n"}, missing={"incme": [-9]}))


WAVE = "id;y;region\n01;1,5;north\n02;2,5;south\n03;-9;south\n"
HEADER = "id,column,value,reason,old value,wave\n"


def test_corrections_are_applied_and_counted(survey, microdata, opened):
    entries = """01,y,15.5,slip,1.50,
        03,y,7,late,-9,2025M01
        02,Region,,unknown,,
        02,y,-9,refused,,
        09,y,1,another wave,,2025-02"""
    inputs = survey(
        {"2025-01.csv": WAVE, "c.csv": HEADER + entries}, id="id", corrections="c.csv", missing=[-9]
    )
    found = microdata(inputs)
    assert found.corrections == 4
    assert opened(found.table).numbers("y") == [15.5, None, 7]
    assert opened(found.table).codes("region") == ["north", None, "south"]


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("1,y,2,slip,,\n", r'id must be in the wave: row 1 \("1", written "01"'),
        ("01,regoin,x,slip,,\n", 'Did you mean "region"'),
        ("01,y,2, ,,\n", "needs a reason: row 1"),
        ("01,y,2,a,,\n01,y,3,b,,\n", r"only one correction: row 2 \(and row 1"),
        ("01,y,2,slip,9,\n", '"01" has "1.5", not "9"'),
        ("01,id,04,slip,,\n", "An id must be corrected"),
        ("01,y,2,slip,,soon\n", "must be a period"),
    ],
)
def test_faulty_corrections_are_refused(survey, microdata, entries, message):
    with pytest.raises(InputError, match=message):
        microdata(survey({"2025-01.csv": WAVE, "c.csv": HEADER + entries}, id="id", corrections="c.csv"))


def test_a_wave_may_have_no_corrections_of_its_own(survey, microdata):
    inputs = survey({"2025-01.csv": WAVE}, id="id", corrections="fix/{wave}.csv")
    assert [source.role for source in microdata_sources(inputs.spec, inputs, "2025-01")] == ["wave"]
    assert microdata(inputs).corrections == 0
    with pytest.raises(InputError, match=r"fix\.csv does not exist"):
        microdata(survey({}, id="id", corrections="fix.csv"))
