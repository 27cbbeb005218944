"""Take indexes through `run` and `verify`: rebases, a back series, transactions and mixed sources."""

import html
import re

import openpyxl
import pytest
from cycling import read_csv, release, succeed
from index_survey import wave
from price_files import NOW, mixed, quotes, tree, write

import surveymill

pytestmark = pytest.mark.usefixtures("prefect", "sql_gates")


def words_of(folder):
    page = (folder / "bulletin.html").read_text().partition("</style>")[2]
    cells = (
        cell
        for sheet in openpyxl.load_workbook(folder / "estimates.xlsx")
        for line in sheet.values
        for cell in line
    )
    return " ".join([html.unescape(page), *(cell for cell in cells if isinstance(cell, str))])


@pytest.mark.slow
def test_a_rebase_is_no_revision_and_a_late_price_in_its_period_blocks_nothing(tmp_path, home):
    rows = quotes(a1=[10, 11, 12, 13, 14, 15], a2=[20, 21, 25, 26, 28, 29])
    rows.append({"t": 4, "item": "a1", "price": 16, "of": wave(3)})
    keys = {
        "formula": "carli",
        "changes": [1],
        "price_wave": "of",
        "revision_window": 1,
        "reference": [wave(0), wave(3)],
    }
    spec = write(tmp_path, {"prices": rows, "structure": tree("a")}, keys)
    for t, april in ((1, None), (2, None), (3, 130), (4, 145), (5, 145)):
        release(spec, wave(t), home)
        table = surveymill.published(home).query("domain == 'code=T' and measure == 'level'")
        scale = (100 + 107.5 + 122.5 + april) / 400 if april else 1
        assert list(table["estimate"] * scale) == pytest.approx(
            [100, 107.5, 122.5, april, 140, 147.5][: t + 1]
        )
    rebased = home / "releases/test" / wave(3) / "v1"
    assert not read_csv(rebased / "revisions.csv")
    assert not any("revised" in row["flag"] for row in read_csv(rebased / "estimates.csv"))
    assert "A new reference period" in words_of(rebased)
    assert {row["wave"] for row in read_csv(home / "releases/test" / wave(5) / "v1/estimates.csv")} == {
        wave(4),
        wave(5),
    }
    succeed("verify", "--home", home)


def test_transactions_are_reduced_once_and_a_first_release_has_the_back_series(tmp_path, home):
    rows = [
        row | {"kg": 1 + (row["t"] * 7 + (row["price"] or 0)) % 5}
        for row in quotes(a1=[10, 11, 15, 13, 14], a2=[20, 29, 25, 26, 28], a3=[5, 5, None, 9, 9])
    ]
    past = [{"t": t, "code": code, "level": 120 + t} for t in range(-12, 1) for code in "Ta"]
    keys = {
        "quantity": "kg",
        "formula": "geks-fisher",
        "window": 4,
        "history": "history.csv",
        "changes": [12],
        "revision_window": 0,
    }
    spec = write(
        tmp_path,
        {"prices": rows, "structure": tree("a"), "history": past},
        keys,
        publication={"min_companies": 2},
    )
    assert "unit values for 2 new waves" in release(spec, wave(1), home, "--from", wave(-12)).err
    assert sorted(set(surveymill.published(home)["wave"])) == [wave(t) for t in range(-12, 2)]
    assert "unit values for 1 new wave" in release(spec, wave(2), home).err
    assert set(surveymill.published(home).query(f"wave == '{wave(1)}' and measure == 'level'")["flag"]) == {
        "provisional;revised"
    }
    next((home / "cache/test").iterdir()).write_bytes(b"damaged")
    assert "unit values for 2 new waves" in release(spec, wave(3), home).err
    release(spec, wave(4), home)
    table = surveymill.published(home)
    assert not table["flag"].str.contains("provisional|confidential").any()
    words = words_of(home / "releases/test" / wave(4) / "v1")
    assert "GEKS-Fisher index of unit values" in words
    assert not re.findall(r"(?i).{20}(?:sampl|standard error|interval|\bCV ).{20}", words)
    succeed("verify", "--home", home)


@pytest.mark.slow
def test_mixed_sources_are_released_and_a_supplied_series_is_no_cover(tmp_path, home):
    rules = {"min_companies": 2, "caution_cv_pct": 50, "decimals": 1}
    release(mixed(tmp_path, index={"medians": True}, publication=rules), wave(NOW), home)
    folder = home / "releases/test" / wave(NOW) / "v1"
    rows = {
        (r["name"], r["domain"][5:]): r
        for r in read_csv(folder / "estimates.csv")
        if (r["wave"], r["measure"]) == (wave(NOW), "level")
    }
    withheld = {key for key, row in rows.items() if not row["estimate"]}
    assert withheld in ({("in", "u"), ("in", "a")}, {("in", "u"), ("in", "b")})
    assert rows["in", "s"]["flag"] == "provisional"
    assert all(
        words in words_of(folder) for words in ("Not sampled", "Median standard error over 1 month", "Lowe")
    )
    succeed("verify", "--home", home)


def test_init_offers_an_index_that_runs(tmp_path):
    succeed("init", "--index", tmp_path)
    (tmp_path / "prices").mkdir()
    for name, price in (("2024-12", 4), ("2025-01", 5)):
        (tmp_path / "prices" / f"{name}.csv").write_text(f"item,cell,price\nx,a,{price}\n")
    (tmp_path / "structure.csv").write_text("code,parent,weight\nT,,\na,T,1\n")
    assert (
        "125" in succeed("estimate", tmp_path / "survey.toml", "--wave", "2025-01", "--from", "2024-12").out
    )
