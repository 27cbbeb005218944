"""A simulated public-use file: 80 replicate weights of successive differences, and no design columns."""

from pathlib import Path

import duckdb

WAVE, REPLICATES = "2025", 80
_CODES = {"state": 51, "sex": 2, "age": 10, "status": 6}
_DESIGN = """
survey = { name = "supplied" }
input = { waves = "{wave}.parquet" }
design = { weight = "weight" }
variance = { method = "supplied", columns = "rep[0-9]+", scale = 0.05 }
"""
_ESTIMATES = {
    "income": 'statistic = "mean", variable = "income", by = ["state", "sex", "age"]',
    "status": 'statistic = "proportion", variable = "status", by = "state"',
    "median": 'statistic = "median", variable = "income", by = "state"',
}


def write(folder: Path, rows: int = 1_000_000) -> Path:
    """Beside the spec, medians.toml adds the medians, and centred.toml centres the replicates as svy does."""
    folder.mkdir(parents=True, exist_ok=True)
    db = duckdb.connect()
    db.execute("set enable_progress_bar = false")
    db.execute("create macro uniform(n, salt) as (hash(hash(n * 128 + salt)) >> 11) / 2 ** 53")
    normal = "sqrt(-2 * ln(1 - uniform(range, 81))) * cos(2 * pi() * uniform(range, 82))"
    columns = [
        "(5 + floor(395 * uniform(range, 0)))::int as weight",
        f"round(exp(10 + {normal}), -2) as income",
    ]
    columns += [
        f"floor({count} * uniform(range, {salt}))::bigint as {name}"
        for salt, (name, count) in enumerate(_CODES.items(), 83)
    ]
    columns += [
        f"floor(weight * (1 + 0.707 * (round(uniform(range, {k})) - "
        f"round(uniform(-range, {k})))))::int as rep{k}"
        for k in range(1, REPLICATES + 1)
    ]
    db.sql(f"select {', '.join(columns)} from range(1, {rows} + 1)").write_parquet(
        str(folder / f"{WAVE}.parquet")
    )
    tables = [f'{{ name = "{name}", {keys} }}' for name, keys in _ESTIMATES.items()]
    for name, count in {"survey": 2, "medians": 3}.items():
        (folder / f"{name}.toml").write_text(f"{_DESIGN}estimate = [{', '.join(tables[:count])}]\n")
    centred = (folder / "survey.toml").read_text().replace("scale =", 'centre = "mean", scale =')
    (folder / "centred.toml").write_text(centred)
    return folder / "survey.toml"
