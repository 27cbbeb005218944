"""A small simulated survey and index, and ways to drive and inspect their production cycle."""

import contextlib
import csv
import io
import random
from dataclasses import dataclass

import duckdb

from surveymill.cli import main
from surveymill.store.files import folder_hashes

SPEC = """
[survey]
name = "shops"

[input]
waves = "waves/{wave}.csv"
id = "id"

[design]
weight = "weight"
strata = "region"
clusters = ["town"]

[calibration]
controls = "controls.csv"

[[estimate]]
name = "sales"
statistic = "total"
variable = "sales"
by = ["size"]
changes = [1]

[[estimate]]
name = "staff"
statistic = "mean"
variable = "staff"
"""

INDEX_SPEC = """
survey = { name = "prices", frequency = "monthly" }
input = { waves = "{wave}.csv", id = "item", sample = "sample.csv" }
design = { weight = "weight", strata = "cell" }

[index]
name = "prices"
price = "price"
value = "value"
cell = "cell"
structure = "structure.csv"
base = "2025-01"
changes = [1]
revision_window = 1
"""


def shops(wave):
    draw = random.Random(wave)
    return [
        {
            "id": f"s{number}",
            "region": ("north", "south")[number % 2],
            "town": f"t{number // 2 % 6}",
            "size": ("small", "small", "large")[number % 3] if number % 5 else "large",
            "weight": 10,
            "sales": round(draw.uniform(50, 150), 2),
            "staff": draw.randint(1, 9),
        }
        for number in range(60)
    ]


def write_csv(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        writer.writerows(rows)


def read_csv(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_survey(folder, extra="", waves=("2023", "2024", "2025")):
    for wave in waves:
        write_csv(folder / "waves" / f"{wave}.csv", shops(wave))
    (folder / "controls.csv").write_text("variable,level,total\nsize,small,330\nsize,large,290\n")
    (folder / "survey.toml").write_text(SPEC + extra)
    return folder / "survey.toml"


def write_index(folder, months=4):
    items = range(8)
    write_csv(
        folder / "sample.csv", [{"item": i, "cell": "ab"[i % 2], "value": 1 + i, "weight": 5} for i in items]
    )
    for month in range(1, months + 1):
        prices = [{"item": i, "price": 100 + (month - 1) * (1 + i / 8)} for i in items]
        write_csv(folder / f"2025-{month:02d}.csv", prices)
    (folder / "structure.csv").write_text("code,parent,weight\nall,,\na,all,1\nb,all,3\n")
    (folder / "survey.toml").write_text(INDEX_SPEC)
    return folder / "survey.toml"


def edit(path, row, **values):
    rows = read_csv(path)
    rows[row] |= values
    write_csv(path, rows)


def overwrite(path, content):
    """Change a stored file, read-only though it is."""
    path.unlink()
    path.write_bytes(content)


@dataclass(frozen=True)
class Said:
    code: int
    out: str
    err: str


def cli(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        code = main([str(argument) for argument in arguments])
    return Said(code, out.getvalue(), err.getvalue())


def succeed(*arguments):
    said = cli(*arguments)
    assert said.code == 0, said.err
    return said


def refusal(*arguments):
    said = cli(*arguments)
    assert said.code == 2, said.out
    return said.err


def release(spec, wave, home, *options):
    return succeed("run", spec, "--wave", wave, "--home", home, *options)


def vintages(home):
    return sorted(f"{folder.parent.name}/{folder.name}" for folder in home.glob("releases/*/*/v*"))


def stored(home):
    return {folder: folder_hashes(home / folder) for folder in ("releases", "internal", "snapshots")}


def sql(home, statement):
    with duckdb.connect(home / "warehouse.duckdb") as connection:
        return connection.execute(statement).fetchall()


def figures(rows):
    return [float(row[column] or "nan") for row in rows for column in ("estimate", "se")]


def previewed(spec, wave):
    return list(csv.DictReader(io.StringIO(succeed("estimate", spec, "--wave", wave, "--format", "csv").out)))
