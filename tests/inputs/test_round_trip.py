"""Write a random table in a random form, and read the same table back, directly and from its snapshot."""

import csv
import gzip
import io
import random

import duckdb
import pandas as pd
import pyreadstat
import pytest

from surveymill.core.errors import InputError
from surveymill.inputs.snapshot import read_snapshot, write_snapshot

WORDS = ["north", "Côte d'Or", "a,b", "x;y", 'say "no"', "Zürich", "two words", "=1+1"]
CODES, NUMBERS = ["id", "place", "country", "size"], ["w", "y"]


def random_table(rng):
    rows = range(rng.randint(3, 90))
    return {
        "id": [f"{rng.randrange(10**24):025d}" for _ in rows],
        "place": [rng.choice([*WORDS, None]) for _ in rows],
        "country": ["ZA"] + [rng.choice(["NA", "BW"]) for _ in rows[1:]],
        "size": [1] + [rng.choice([1, 2, 10, None]) for _ in rows[1:]],
        "w": [rng.randrange(10**8) / 100 for _ in rows],
        "y": [0.5] + [rng.choice([None, rng.randrange(-(10**7), 10**7) / 1000]) for _ in rows[1:]],
    }


def as_text(rng, table, folder):
    delimiter, decimal = rng.choice([",.", ";,", ";.", "\t.", "\t,", "|."])
    thousands = rng.choice(["", " ", "\xa0", "," if decimal == "." else "."])
    missing, pad = rng.choice(["", "NA", ".", "-99"]), rng.choice(["", " "])

    def field(name, value):
        if value is None:
            return "" if name == "place" else missing
        if name in NUMBERS:
            return f"{value:,.3f}".translate({ord(","): thousands, ord("."): decimal})
        return f"{value}{pad}"

    out = io.StringIO()
    quoting, end = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]), rng.choice(["\n", "\r\n", "\r"])
    writer = csv.writer(out, delimiter=delimiter, quoting=quoting, lineterminator=end)
    writer.writerows(rng.choice([[], [["Farms, 2025"], []], [["Exported", "today"]]]))
    writer.writerow(rng.choice([str.upper, str.title, str])(name) + pad for name in table)
    for row in zip(*table.values(), strict=True):
        writer.writerow(map(field, table, row))
        writer.writerows([[]] * (rng.random() < 0.02))
    writer.writerows(rng.choice([[], [[""] * len(table)], [[], ["Source: field office"]]]))
    content = out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    path = folder / rng.choice(["wave.csv", "wave.TXT", "wave.tsv", "wave.csv.gz"])
    path.write_bytes(gzip.compress(content) if path.suffix == ".gz" else content)
    return path, {"missing": [-99]}


def as_fixed_width(rng, table, folder):
    width = rng.randint(25, 30)
    layout = "".join(f"{name},{1 + n * width},{width}\n" for n, name in enumerate(table))
    (folder / "layout.csv").write_text("name,start,width\n" + layout)
    rows = zip(*table.values(), strict=True)
    lines = ("".join(("" if v is None else str(v)).rjust(width) for v in row) + "\n" for row in rows)
    (folder / "wave.dat").write_text("".join(lines), encoding=rng.choice(["utf-8", "cp1252"]))
    return folder / "wave.dat", {"layout": "layout.csv"}


def to_duckdb(frame, path):
    with duckdb.connect(path) as connection:
        connection.from_df(frame).create("wave")


def to_excel(frame, path):
    as_strings = {"options": {"strings_to_formulas": False}}
    frame.to_excel(path, index=False, engine="xlsxwriter", engine_kwargs=as_strings)


def saved_by(suffix, writer):
    def save(_, table, folder):
        writer(pd.DataFrame(table), folder / f"wave.{suffix}")
        return folder / f"wave.{suffix}", {}

    return pytest.param(save, 0, id=suffix)


@pytest.mark.parametrize(
    ("save", "seed"),
    [
        *((as_text, seed) for seed in range(30)),
        *((as_fixed_width, seed) for seed in range(3)),
        saved_by("parquet", pd.DataFrame.to_parquet),
        saved_by("xlsx", to_excel),
        saved_by("sav", pyreadstat.write_sav),
        saved_by("dta", pyreadstat.write_dta),
        saved_by("sas7bdat", pyreadstat.write_sas7bdat),
        saved_by("xpt", pyreadstat.write_xport),
        saved_by("duckdb", to_duckdb),
    ],
)
def test_the_same_table_comes_back(db, read, opened, tmp_path, save, seed):
    rng = random.Random(seed)
    table = random_table(rng)
    path, settings = save(rng, table, tmp_path)
    direct = read(path, **settings)
    write_snapshot(db, direct.table, tmp_path / "snapshot.parquet")
    path.unlink()
    restored = opened(read_snapshot(db, tmp_path / "snapshot.parquet", path.name))

    assert (restored.table.columns, restored.detected) == (direct.table.columns, direct.detected)
    assert list(map(vars, restored.table.columns.values())) == list(map(vars, direct.table.columns.values()))
    for name in CODES:
        assert restored.codes(name) == [None if value is None else str(value) for value in table[name]]
    for name in NUMBERS:
        assert (restored.numbers(name), restored.unreadable(name)) == (table[name], [])


def test_a_snapshot_depends_on_neither_the_folder_nor_the_threads(db, read, write, tmp_path):
    content = "id,y\n" + "".join(f"{n},{n % 7}\n" if n % 9 else ",\n" for n in range(140_000))
    snapshots = []
    for threads in (1, 4):
        db.connection.execute(f"set threads = {threads}")
        write_snapshot(db, read(write(f"{threads}/wave{threads}.csv", content)).table, tmp_path / "snapshot")
        snapshots.append((tmp_path / "snapshot").read_bytes())
    db.connection.execute("reset threads")
    assert snapshots[0] == snapshots[1]


def test_a_snapshot_keeps_a_doubt(db, read, opened, tmp_path):
    write_snapshot(db, read("N;n\n1.234;2\n").table, tmp_path / "snapshot")
    restored = opened(read_snapshot(db, tmp_path / "snapshot", "2025.csv"))
    assert restored.numbers("n") == [2]
    with pytest.raises(InputError, match=r"In 2025\.csv.*input\.decimal"):
        restored.numbers("N")


def test_a_damaged_snapshot_is_refused(db, write):
    with pytest.raises(InputError, match="missing or damaged"):
        read_snapshot(db, write("snapshot", "PAR1"), "2025.csv")
