import gzip

import pytest

from surveymill.core.errors import InputError
from surveymill.inputs import delimited, limits

CLEAN = "id,region,y\n01,north,1.5\n02,south,2\n03,south,4\n"
LONG = "id,region,y\n" + "".join(f"{n},north,{n}\n" for n in range(5000))


@pytest.mark.parametrize(
    "content",
    [
        "\ufeff" + CLEAN,
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n", 2),
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        CLEAN + "\n\n,,\n  \n",
        CLEAN.replace("\n02", "\n\n \n,,\n02"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("north", '   "north"'),
        CLEAN.replace("south", "\xa0south\t"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", ",\n").replace("y,", "y"),
        CLEAN.replace("y\n", "y,\n"),
        CLEAN.replace("id,region,y", " ID ,Region,Y"),
        "sep=;\n" + CLEAN.replace(",", ";"),
        "Survey of farms, 2025\n\n" + CLEAN,
        "Survey of farms,,\n,,\n" + CLEAN,
        "Exported,2025-01-31\nBy,field office\n" + CLEAN,
        "Unit,,Answers\n" + CLEAN,
        '"A title\non two lines"\n' + CLEAN,
        CLEAN + "\nSource: field office\nAll rights reserved\n",
        CLEAN + ",,\nSource: field office,,\n",
        CLEAN.encode("utf-16-le"),
        CLEAN.encode("utf-32"),
        gzip.compress(CLEAN.encode("utf-16"), mtime=0),
    ],
    ids=repr,
)
def test_an_untidy_file_reads_as_the_clean_one(read, content):
    table = read(content)
    assert len(table.names) == 3
    assert table.codes("id") == ["01", "02", "03"]
    assert table.codes("region") == ["north", "south", "south"]
    assert table.numbers("y") == [1.5, 2, 4]


def test_a_clean_file_is_not_copied(read, monkeypatch):
    monkeypatch.delattr(delimited, "_read_carefully")
    assert len(read(LONG.replace("north", '"Côte, nord"').replace("\n", "\r\n")).codes("id")) == 5000


def test_what_was_detected_is_recorded(read):
    table = read("Titel\n\nid;Größe\n1;2,5\n\nQuelle: Amt\n".encode("cp1252"), rename={"größe": "size"})
    assert table.detected == {
        "format": "delimited",
        "encoding": "cp1252",
        "delimiter": ";",
        "decimal": ",",
        "header_row": 3,
        "footer_lines": [6],
        "renamed": {"Größe": "size"},
    }


def test_quoted_fields_keep_their_delimiters_quotes_and_line_breaks(read):
    table = read('id,"the\nnote"\n1,"a,b"\n2,"say ""no"""\n3,"two\n\nlines"\n4,5" nail\n')
    assert table.codes("the note") == ["a,b", 'say "no"', "two\n\nlines", '5" nail']


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        ("9,north", "line 5002 has 2 fields"),
        ("9,north,1,5\n", "line 5002 has 4 fields"),
        ("9,north,1,\n", "line 5002 has 4 fields"),
        ("9,north,1,NA\n", "line 5002 has 4 fields"),
        ('9,"north,1\n10,south,2\n', "line 5002 has 2 fields.*Close the quote"),
        ('9,north,"1', "line 5002 has a quote"),
        ('9,"no"rth,1\n', "line 5002 has a quote"),
        ("9,north,1\0\0\0", "Line 5002 .* zero bytes"),
        ("\n9\n", "line 5003 has 1 field"),
        ("\nSource: office\n9,north,1\n", "line 5003 has 1 field"),
        ("Source: office\n", "input.footer_rows"),
    ],
)
def test_a_ragged_or_truncated_file_is_refused_with_its_line(read, ending, message):
    with pytest.raises(InputError, match=message):
        read(LONG + ending)


def test_rows_that_are_all_wider_than_the_header_are_refused(read):
    with pytest.raises(InputError, match="line 2 has 3 fields, but the header on line 1 has 2"):
        read("id,y\n1,2,5\n2,3,5\n3,4,5\n")


def test_declared_header_and_footer(read):
    table = read("a,b,c\nid,region,y\n1,north,2\nTotal,,2\n\n", header_row=2, footer_rows=1)
    assert table.codes("id") == ["1"]


def test_row_names_need_no_name(read):
    assert read('"","code","parent"\n"a","food","all"\n"b","fuel","all"\n').codes("code") == ["food", "fuel"]


def test_years_may_name_columns(read):
    assert read("id,2024,2025\na,1,2\nb,x,y\n").codes("2025") == ["2", "y"]


def test_columns_that_differ_only_in_case_stay_apart(read):
    table = read("N,n,_row\n100,5,x\n")
    assert (table.numbers("N"), table.numbers("n"), table.codes("_row")) == ([100], [5], ["x"])


@pytest.mark.parametrize(
    ("content", "settings", "message"),
    [
        ("", {}, "is empty"),
        ("\n \n", {}, "is empty"),
        ("y,y\n1,2\n", {}, 'two columns named "y"'),
        ("y,z\n1,2\n", {"rename": {"z": "y"}}, "Correct input.rename"),
        (CLEAN, {"header_row": 9}, "Correct input.header_row"),
        (gzip.compress(LONG.encode(), mtime=0)[:-20], {}, "cut short"),
        (bytes(range(256)) * 9, {}, "not a text file"),
        (",".join(f"c{n}" for n in range(limits.COLUMNS + 1)), {}, "20,000 columns"),
        ("id,y\n1," + "x" * (limits.FIELD_BYTES + 1), {}, "100,000 bytes"),
        ("id,y\n1," + "x" * limits.LINE_BYTES, {}, "Line 2 .* 2,000,000 characters"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_refusals(read, content, settings, message):
    with pytest.raises(InputError, match=message):
        read(content, **settings)


def test_unpacking_stops_at_the_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(InputError, match="1,000 bytes when unpacked"):
        read(gzip.compress(LONG.encode(), mtime=0))


def test_brackets_in_a_path_are_not_a_pattern(read, write):
    write("data 1/wave.csv", "y\n1\n")
    assert read(write("data [1]/wave.csv", "y\n2\n")).numbers("y") == [2]
