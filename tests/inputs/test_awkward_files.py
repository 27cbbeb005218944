"""Files that were once misread in silence, or refused although they are ordinary."""

import bz2
import datetime
import gzip
import lzma
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow
import pyreadstat
import pytest
from cycling import previewed, write_index
from surveys import MEAN, TOTAL, estimate

from surveymill import InputError

FRAME = pd.DataFrame({"g": list("aabbab"), "w": [10.0, 20, 10, 20, 10, 20], "y": [1.0, 2, 3, 4, 5, 7]})
WHOLE = 350


def found(data, *estimates, design=None, wave="2025", tables=(), **reading):
    tables = dict(tables) | {"design": design or {"weight": "w"}, "input": reading}
    return list(estimate(data, *estimates, wave=wave, **tables).estimate)


def written(path, text):
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def test_a_missing_code_with_leading_zeros_is_missing_as_a_number(tmp_path):
    path = written(tmp_path / "a.csv", "w,y,area\n1,040,09\n1,009,09\n1,020,10\n")
    assert found(path, MEAN | {"by": "area"}, missing=[9]) == [40, 20]
    assert found(path, MEAN | {"by": "area"}, missing={"area": [9]}) == [20]
    layout = written(tmp_path / "layout.csv", "name,start,width,decimals\nw,1,1,0\ny,2,4,1\n")
    assert found(written(tmp_path / "a.dat", "10405\n10999\n"), MEAN, layout=str(layout), missing=[999]) == [
        40.5
    ]


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_two_data_sets_needs_a_choice(tmp_path, version):
    parts = []
    for name, frame in {"PEOPLE": FRAME, "OTHERS": FRAME.assign(y=1.0)}.items():
        pyreadstat.write_xport(frame, tmp_path / "one.xpt", table_name=name, file_format_version=version)
        parts.append((tmp_path / "one.xpt").read_bytes())
    path = written(tmp_path / "both.xpt", parts[0] + parts[1][240:])
    with pytest.raises(InputError, match='"PEOPLE", "OTHERS"'):
        found(path)
    assert [found(path, table=name) for name in ("people", "OTHERS")] == [[WHOLE], [90]]


@pytest.mark.parametrize("closing", ["Total,90,22", "Yhteensä,,22", ",1,22"])
def test_a_closing_row_of_sums_is_refused(tmp_path, closing):
    path = written(tmp_path / "a.csv", FRAME.to_csv(index=False) + closing + "\n")
    with pytest.raises(InputError, match="footer_rows"):
        found(path)
    assert found(path, footer_rows=1) == [WHOLE]


def test_a_row_of_sums_is_found_in_any_file_of_a_wave_and_in_a_long_one(tmp_path):
    long = pd.concat([FRAME] * 400)
    written(tmp_path / "a.csv", long.to_csv(index=False) + f"all,1,{long.y.sum()}\n")
    written(tmp_path / "b.csv", FRAME.to_csv(index=False))
    with pytest.raises(InputError, match='row 2401 in "y"'):
        found(tmp_path / "*.csv")


@pytest.mark.parametrize("design", [{"clusters": "code"}, {"strata": "code"}])
@pytest.mark.parametrize("codes", [np.float32([101010101] * 6), ["1.01E+17"] * 6])
def test_design_codes_that_lost_digits_are_refused(design, codes):
    with pytest.raises(InputError, match="floating-point"):
        found(FRAME.assign(code=codes), design={"weight": "w"} | design)


def test_conditions_read_numbers_as_they_were_typed(tmp_path):
    data = FRAME.assign(rate=np.float32([0.7, 0.1] * 3), hours=[16.0**-65, 8] * 3)
    data.to_csv(tmp_path / "a.csv")
    for source in (data, tmp_path / "a.csv"):
        for where in ("rate >= 0.7", "rate in (0.7)", "hours = 0", "not hours > 0"):
            assert found(source, TOTAL | {"where": where}) == [90]
    assert list(estimate(data, TOTAL | {"by": "hours"}, design={"weight": "w"}).domain) == [
        "hours=0",
        "hours=8",
    ]


@pytest.mark.parametrize("where", ["y = 1 or 2", "y = 1 or -2", "(y = 1 or 2) and w > 0", "g = 'a' or '1'"])
def test_a_bare_value_is_no_condition(where):
    with pytest.raises(InputError, match=r"k in \(1, 2\)"):
        found(FRAME, TOTAL | {"where": where})


def test_codes_that_share_a_label_are_not_merged(tmp_path):
    labels = {"k": {1: "Newtown", 2: "Newtown", 3: "Oldtown"}}
    pyreadstat.write_sav(FRAME.assign(k=[1, 2, 3] * 2), tmp_path / "a.sav", variable_value_labels=labels)
    with pytest.raises(InputError, match='1 is "Newtown", 2 is "Newtown"'):
        found(tmp_path / "a.sav", value_labels="k")


@pytest.mark.parametrize(
    "encoding", [None, "latin-1", "Windows 1252", "ANSI", "wlatin1", "ISO_8859_1", "win1252"]
)
def test_a_code_page_in_a_statistical_file(tmp_path, encoding):
    path = tmp_path / "a.xpt"
    pyreadstat.write_xport(FRAME.assign(g="cafQQ"), path, column_labels={"y": "Person~s age"})
    written(path, path.read_bytes().replace(b"n~s", b"n\x92s").replace(b"QQ", b"\xe9s"))
    rows = estimate(path, TOTAL | {"by": "g"}, design={"weight": "w"}, input={"encoding": encoding})
    assert (rows.domain[0], rows.estimate[0]) == ("g=cafés", WHOLE)


def test_a_far_date_or_a_long_decimal_matters_only_if_it_is_used(tmp_path):
    data = FRAME.assign(far=[0, 1, 2, 3, 4, 9e6], near=366.0)
    pyreadstat.write_dta(data, tmp_path / "a.dta", variable_format={"far": "%td", "near": "%td"})
    assert found(tmp_path / "a.dta", TOTAL | {"where": "year(near) = 1961"}) == [WHOLE]
    with pytest.raises(InputError, match="outside the years"):
        found(tmp_path / "a.dta", TOTAL | {"by": "far"})
    odd = {"long": Decimal(1) / 3 + 10**20, "huge": Decimal("1." + "3" * 90), "tiny": Decimal("1e-45")}
    assert found(FRAME.assign(**odd, wide=Decimal("1." + "3" * 45), end=datetime.datetime.max)) == [WHOLE]


@pytest.mark.parametrize(
    ("form", "first", "wave", "frequency"),
    [("%tm", 780, "2025-02", "monthly"), ("%tq", 260, "2025-Q2", "quarterly")],
)
def test_stata_periods(tmp_path, form, first, wave, frequency):
    pyreadstat.write_dta(
        FRAME.assign(t=[first, first + 1.0] * 3), tmp_path / "a.dta", variable_format={"t": form}
    )
    survey = {"survey": {"name": "a", "frequency": frequency}}
    assert found(tmp_path / "a.dta", wave=wave, period="t", tables=survey) == [260]


@pytest.mark.parametrize("suffix", ["csv", "dta", "parquet"])
def test_packed_files(tmp_path, suffix):
    path = tmp_path / f"a.{suffix}"
    getattr(FRAME, {"dta": "to_stata"}.get(suffix, f"to_{suffix}"))(path)
    for packing, module in {"gz": gzip, "bz2": bz2, "xz": lzma}.items():
        assert found(written(tmp_path / f"{path.name}.{packing}", module.compress(path.read_bytes()))) == [
            WHOLE
        ]
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(path, f"data/one.{suffix}")
        archive.writestr("README.txt", "notes")
    assert found(tmp_path / "a.zip") == [WHOLE]
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.write(path, f"two.{suffix}")
    with pytest.raises(InputError, match=r"input\.table"):
        found(tmp_path / "a.zip")
    assert [found(tmp_path / "a.zip", table=f"{name}.{suffix}") for name in ("one", "*")] == [
        [WHOLE],
        [2 * WHOLE],
    ]


def test_a_partitioned_folder_keeps_its_codes_as_text(tmp_path):
    folder = tmp_path / "the [data]"
    both = pd.concat([FRAME.assign(year=2024, y=0.0), FRAME.assign(year=2025)])
    both.assign(g=both.g.map({"a": "01", "b": "x/y"})).to_parquet(folder, partition_cols=["year", "g"])
    rows = estimate(folder, TOTAL | {"by": "g"}, design={"weight": "w"}, input={"period": "year"})
    assert list(zip(rows.domain, rows.estimate, strict=True)) == [("g=01", 100), ("g=x/y", 250)]
    (folder / "_delta_log").mkdir()
    with pytest.raises(InputError, match="Delta"):
        found(folder)


@pytest.mark.parametrize(
    "top",
    ["# one, two, three, four\n# a, b\ng,w,y", "// notes, of, three\n\ng,w,y", "# by me\n#g,w,y", "# g,w,y"],
)
def test_comments_above_the_header(tmp_path, top):
    assert found(written(tmp_path / "a.csv", f"{top}\n{FRAME.to_csv(index=False, header=False)}")) == [WHOLE]


def test_an_id_of_several_columns_joins_the_sample_and_takes_corrections(tmp_path):
    data = FRAME.assign(home=[1, 1, 2, 2, 11, 11], person=[1, 11, 1, 2, 1, 2])
    data[["home", "person", "w"]][::-1].to_csv(tmp_path / "sample.csv", index=False)
    fixes = written(tmp_path / "fixes.csv", "home,person,column,value,reason\n11,1,y,6,A slip\n")
    files = {"id": ["home", "person"], "sample": str(tmp_path / "sample.csv"), "corrections": str(fixes)}
    assert found(data.drop(columns="w"), **files) == [WHOLE + 10]
    with pytest.raises(InputError, match='"1 / 1"'):
        found(data.assign(person=1), id=["home", "person"])


def test_any_table_with_the_arrow_interface_is_a_frame():
    class Foreign:
        def __arrow_c_stream__(self, requested_schema=None):
            return table.__arrow_c_stream__()

    table = pyarrow.table(FRAME.astype({"g": "category"}))
    assert found(table, TOTAL | {"by": "g"}) == found(Foreign(), TOTAL | {"by": "g"}) == [100, 250]


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        ("a.rds", gzip.compress(b"X\n\0\0\0\x03\0\x04", mtime=0), "an R data file"),
        ("a.xpt", b"**COMPRESSED** " * 16, "PROC CIMPORT"),
        ("a.csv", b"id,w,2025-01,2025-02\n1,2,3,4\n", "a column for each period"),
        ("a.csv", b"id,w,y_2024,y_2025\n1,2,3,4\n", 'set input.wide = "y"'),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, content, words):
    with pytest.raises(InputError, match=words):
        found(written(tmp_path / name, content))


def test_a_cross_table_of_controls_is_shown_the_layout():
    with pytest.raises(InputError, match="variable,level,total"):
        estimate(FRAME, controls=pd.DataFrame({"g": ["a"], "men": [4], "women": [5]}), design={"weight": "w"})


def test_a_column_may_have_a_name_that_the_queries_use(tmp_path):
    assert found(
        FRAME.assign(_d=FRAME.w, _unit=FRAME.g), TOTAL | {"by": "_unit"}, design={"weight": "_d"}
    ) == [100, 250]
    spec = write_index(tmp_path)
    plain = previewed(spec, "2025-02")
    pd.read_csv(tmp_path / "sample.csv").assign(_weight=0, _id1=0).to_csv(
        tmp_path / "sample.csv", index=False
    )
    spec.write_text(spec.read_text().replace('weight = "weight"', 'population_size = "weight"'))
    assert float(previewed(spec, "2025-02")[0]["estimate"]) == pytest.approx(float(plain[0]["estimate"]))
