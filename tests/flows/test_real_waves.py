"""Awkward waves and every statistic go all the way to a release that verifies."""

import html
import re

import pandas as pd
import pytest
from cycling import read_csv, refusal, release, shops, succeed, write_csv

from surveymill.spec.estimate import STATISTIC_KEYS

pytestmark = pytest.mark.usefixtures("prefect", "sql_gates")
START = 'survey.name = "shops"\ninput = { waves = "{wave}.csv", id = "id" }\n'
OWN_KEYS = {
    "against": '"region"',
    "variable": '"sales"',
    "denominator": '"staff"',
    "probabilities": "[0.02, 0.5, 0.95, 0.99]",
    "predictors": '"staff"',
    "population": "600",
    "expression": '"log(total(sales))"',
}


def survey(folder, text, change=lambda row, wave: row):
    for wave in ("2024", "2025"):
        write_csv(folder / f"{wave}.csv", [change(row | {"N": 300}, wave) for row in shops(wave)])
    (folder / "survey.toml").write_text(START + text)
    return folder / "survey.toml"


def page(home):
    text = (home / "releases/shops/2025/v1/bulletin.html").read_text().partition("</style>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", text)).split())


@pytest.mark.slow
def test_every_statistic_is_released(tmp_path, home):
    text = 'design = { strata = "region", population_size = "N" }\npublication.min_companies = 3\n'
    text += 'auxiliary = { variable = "staff", moments = "moments.csv" }\n'
    text += 'derive.large = "sales > 100"\n'
    (tmp_path / "moments.csv").write_text("region,mean,variance\nnorth,5,6\nsouth,5,6\n")
    for name, keys in STATISTIC_KEYS.items():
        own = {key: OWN_KEYS[key] for key in keys.needed}
        own |= {"variable": '"size"'} if name in ("proportion", "independence") else {}
        own |= {"variable": '"large"'} if name == "logistic" else {}
        own |= (
            {"variance.method": '"textbook"'}
            if name.startswith(("combined", "separate"))
            else {}
            if name == "independence"
            else {"changes": "1"}
        )
        text += f'[[estimate]]\nname = "{name}"\nstatistic = "{name}"\n'
        text += "".join(f"{key} = {value}\n" for key, value in own.items())
    release(survey(tmp_path, text), "2025", home)
    rows = read_csv(home / "releases/shops/2025/v1/estimates.csv")
    assert {row["name"] for row in rows if row["se"] or row["p_value"]} == set(STATISTIC_KEYS)
    assert any(bool(row["ci_low"]) != bool(row["ci_high"]) for row in rows)
    succeed("verify", "--home", home)


def test_an_incomplete_total_is_said_in_every_output_or_blocked(tmp_path, home):
    def fifth_blank(row, wave):
        return row | {"sales": ""} if wave == "2025" and int(row["id"][1:]) % 5 == 0 else row

    text = 'design.weight = "weight"\n'
    text += 'estimate = [{ name = "sales", statistic = "total", variable = "sales", changes = 1 }]\n'
    spec = survey(tmp_path, text + "publication.max_missing_pct = 19", fifth_blank)
    assert "20.0%" in refusal("run", spec, "--wave", "2025", "--home", home)
    spec.write_text(START + text)
    assert "flagged incomplete" in release(spec, "2025", home).err
    folder = home / "releases/shops/2025/v1"
    assert set(pd.read_parquet(folder / "estimates.parquet").flag) == {"incomplete"}
    assert {row["OBS_STATUS"] for row in read_csv(folder / "estimates.sdmx.csv")} == {"U"}
    sheet = pd.read_excel(folder / "estimates.xlsx", "Table 1", header=2, engine="calamine")
    assert all(note.startswith("[i]") for note in sheet.Notes)
    assert "Respondents 48" in page(home) and "Missing returns may explain this change" in page(home)
    assert "than sampling error" not in page(home)
    succeed("verify", "--home", home)


def test_two_spellings_of_a_column_are_one_to_disclosure_control(tmp_path, home):
    def with_a_rare_kind(row, wave):
        return row | {"net sales": row["sales"], "size": "rare" if row["id"] == "s1" else row["size"]}

    text = """design.weight = "weight"
    publication.min_companies = 3
    estimate = [
        { name = "all", statistic = "total", variable = "net sales" },
        { name = "sizes", statistic = "total", variable = "Net_Sales", by = "size" },
    ]"""
    release(survey(tmp_path, text, with_a_rare_kind), "2025", home)
    assert [row["flag"] for row in read_csv(home / "releases/shops/2025/v1/estimates.csv")].count(
        "confidential"
    ) == 2


@pytest.mark.slow
def test_a_partitioned_folder_is_read_again_when_one_of_its_files_changes(tmp_path, home):
    frame = pd.DataFrame(shops("2025"))
    frame.to_parquet(tmp_path / "2025.parquet", partition_cols="region")
    text = 'design.weight = "weight"\nestimate = [{ name = "a", statistic = "mean", variable = "sales" }]'
    (spec := tmp_path / "survey.toml").write_text(START.replace(".csv", ".parquet") + text)
    release(spec, "2025", home)
    assert "Nothing has changed" in release(spec, "2025", home).err
    frame[:2].assign(id=["x", "y"]).to_parquet(tmp_path / "2025.parquet", partition_cols="region")
    assert "Released shops 2025 v2" in release(spec, "2025", home).err
