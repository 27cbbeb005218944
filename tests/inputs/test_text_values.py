import pytest

from surveymill.core.errors import InputError
from surveymill.inputs.codes import near_misses


def column(values, delimiter=","):
    return f"id{delimiter}y\n" + "".join(f'u{n}{delimiter}"{value}"\n' for n, value in enumerate(values))


@pytest.mark.parametrize(
    ("delimiter", "values", "expected"),
    [
        (",", ["1.234", "2"], [1.234, 2]),
        ("\t", ["1.234", "2"], [1.234, 2]),
        (",", ["1,234", "2.5"], [1234, 2.5]),
        (",", ["1,234,567", "12,34,567"], [1234567, 1234567]),
        (",", ["TRUE", "false", "NA"], [1, 0, None]),
        (",", ["12,5", "3"], [12.5, 3]),
        (",", ["1'234.5", "1 234", "\u22122", "1E+3", "+.5"], [1234.5, 1234, -2, 1000, 0.5]),
        (";", ["1.234", "2,5"], [1234, 2.5]),
        (";", ["1,234", "0,125"], [1.234, 0.125]),
        (";", ["1.234", "2.5"], [1.234, 2.5]),
        (";", ["1\xa0234,5", "1,5E2"], [1234.5, 150]),
    ],
)
def test_numbers_in_any_notation(read, delimiter, values, expected):
    assert read(column(values, delimiter)).numbers("y") == expected


def test_other_columns_show_the_decimal_mark(read):
    assert read("w;y\n2,5;1.234\n").numbers("y") == [1234]
    assert read('w,y\n2.5,"1,234"\n').numbers("y") == [1234]


def test_the_last_row_can_settle_the_decimal_mark(read):
    assert read(column(["1.234"] * 30_000 + ["2,5"], ";")).numbers("y")[0] == 1234


@pytest.mark.parametrize(
    "content",
    ["id;y\na;1.234\n", "id;y\na;1,234\n", 'id,y\na,"1,234"\n', 'id,y\n"1,2",1.234\n', "id;y\n10.1;1,234\n"],
)
def test_an_open_decimal_mark_is_refused_only_for_numbers(read, content):
    table = read(content)
    (text,) = table.codes("y")
    with pytest.raises(InputError, match=r'wave\.csv, column "y" holds "1.234".*input\.decimal'):
        table.numbers("y")
    assert read(content, decimal=text[1]).numbers("y") == [1.234]


def test_a_column_of_decimal_commas_alone(read):
    assert read("y\n1,5\n2,25\n").numbers("y") == [1.5, 2.25]


def test_what_is_not_a_number_is_unreadable(read):
    odd = ["twelve", "1_0", "inf", "NaN", "1e999", "12,34", "5%", "#DIV/0!", "1 2"]
    table = read(column(["1.5", "2.5", "NA", ".", "", *odd]))
    assert table.numbers("y") == [1.5, 2.5] + [None] * 12
    assert table.unreadable("y") == odd


def test_codes_stay_as_written(read):
    codes = ["007", "1710070284165399564536112", "1710070284165399564536113", "1.10", "1e5", "TRUE"]
    assert read(column(codes)).codes("y") == codes


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('"c","y"\n"north",1\nNA,2\n', ["north", None]),
        ('"c","y"\n"ZA",1\nNA,2\n"NA",NA\n', ["ZA", None, "NA"]),
        ('"c","y"\n"Yes",1\n"NA",2\n', ["Yes", "NA"]),
        ('"c","y"\n"Yes","1"\n"NA","NA"\n', ["Yes", None]),
        ('c,y\nZA,1\nNA,2\n"NA",3\n', ["ZA", None, "NA"]),
        ("c,y\n1,1\nNA,2\n.,3\n", ["1", None, None]),
        ("c,y\nZA,1\nNA,NA\n,3\n", ["ZA", "NA", None]),
        ("c,y\nYes,1\nNA,NA\n", ["Yes", None]),
    ],
    ids=repr,
)
def test_na_is_missing_or_a_code_as_the_file_shows(read, content, expected):
    assert read(content).codes("c") == expected


@pytest.mark.parametrize("content", ["c,y\nnorth,1\nNA,2\n", "c,y\nEU,1\nNA,NA\nAPAC,3\n"])
def test_an_open_na_is_refused_with_the_keys_that_settle_it(read, content):
    with pytest.raises(InputError, match=r"input\.na_is_code.*input\.missing"):
        read(content).codes("c")
    assert read(content, na_is_code="c", missing=["NA"]).codes("c")[1] == "NA"
    assert read(content, missing=["NA"]).codes("c")[1] is None


def test_na_in_controls_and_structures(read):
    controls = "variable,level,total\ncountry,NA,5\ncountry,ZA,9\nsex,male,7\nincome,NA,99\n"
    assert read(controls, "controls").codes("level") == ["NA", "ZA", "male", None]
    assert read("code,parent\nall,NA\nfood,all\n", "structure").codes("parent") == [None, "all"]
    assert read("code,parent\nNA,\nfood,NA\n", "structure").codes("code") == ["NA", "food"]


def test_declared_missing_codes_spare_ids_and_other_files(read):
    content = "id,y,code\n-9,-9,9\n9,-9.0,09\n3,n/a,1\n"
    settings = {"id": "id", "missing": [-9, 9, "n/a"]}
    table = read(content, **settings)
    assert table.codes("id") == ["-9", "9", "3"]
    assert table.codes("y") == [None] * 3
    assert table.codes("code") == [None, "09", "1"]
    assert read(content, "controls", **settings).numbers("y")[0] == -9
    assert read(content, missing={"Y": -9}).codes("id")[0] == "-9"


def test_settings_of_one_role_leave_the_others_alone(read):
    settings = {"delimiter": "|", "files": {"controls": {"decimal": ","}}}
    assert read("level;total\na;1.234\n", "controls", **settings).numbers("total") == [1234]
    assert read("level,total\na,1.234\n", "frame", **settings).numbers("total") == [1.234]
    with pytest.raises(InputError, match=r'"totl", which input\.files\.controls\.missing needs'):
        read("total\n1\n", "controls", files={"controls": {"missing": {"totl": 0}}})
    with pytest.raises(InputError, match=r"input\.files\.controls\.decimal"):
        read("level;total\na;1.234\n", "controls").numbers("total")


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Москва", "cp1251"),
        ("Łódź", "cp1250"),
        ("Středočeský", "cp1250"),
        ("İzmir", "cp1254"),
        ("東京", "cp932"),
    ],
)
def test_a_code_page_that_is_not_western_must_be_declared(read, name, page):
    content = f"city,y\nx,1\n{name},2\n"
    with pytest.raises(InputError, match=r"Line 3 .*input\.encoding"):
        read(content.encode(page))
    assert read(content.encode(page), encoding=page).codes("city")[1] == name
    assert read(content, encoding=page).codes("city")[1] == name


def test_a_late_accent_is_decoded(read):
    assert read((column(["x"] * 30_000 + ["Genève"])).encode("cp1252")).codes("y")[-1] == "Genève"


def test_mixed_encodings_are_refused(read):
    with pytest.raises(InputError, match=r"mixes UTF-8 .* line 3"):
        read("c,y\nZürich,1\n".encode() + "Genève,2\n".encode("cp1252"))


def test_accents_are_composed(read):
    assert read("c,y\nGene\u0300ve,1\n").codes("c") == ["Genève"]


@pytest.mark.parametrize(
    ("code", "other"), [("01", "1"), ("North", "north"), ("1.0", "1"), ("1e+05", "100000"), ("Côte", "cote")]
)
def test_near_misses_are_named(code, other):
    assert near_misses([code], ["2", other]) == f' "{code}" is written "{other}" in the other file.'


def test_different_codes_are_no_near_misses():
    assert near_misses(["10", "-1", "1.1", "<5", "A+"], ["1", "11", ">5", "A-"]) == ""
