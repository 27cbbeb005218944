"""Simulated transactions: 2M in each of 25 months, of 200,000 items in 500 cells, under GEKS-Törnqvist."""

from pathlib import Path

import duckdb
import numpy as np

from surveymill.core import periods

ROWS, ITEMS, CELLS = 2_000_000, 200_000, 500
WAVES = periods.span("2023-12", "2025-12", "monthly")
_SPEC = f"""
survey = {{ name = "customs", frequency = "monthly" }}
input = {{ waves = "{{wave}}.parquet", id = "item" }}

[index]
name = "imports"
price = "price"
quantity = "quantity"
cell = "cell"
structure = "structure.csv"
base = "{WAVES[0]}"
formula = "geks-tornqvist"
changes = [1, 12]
"""


def write(folder: Path) -> Path:
    rng, db = np.random.default_rng(1), duckdb.connect()
    price, cell = rng.lognormal(3, 1, ITEMS), rng.integers(0, CELLS, ITEMS)
    for wave in WAVES:
        price *= rng.lognormal(0.002, 0.03, ITEMS)
        item = rng.choice(np.flatnonzero(rng.random(ITEMS) > 0.1), ROWS)
        paid = np.round(price[item] * rng.lognormal(0, 0.05, ROWS), 2) + 0.01
        db.register(
            "wave", {"item": item, "cell": cell[item], "price": paid, "quantity": rng.integers(1, 99, ROWS)}
        )
        db.table("wave").write_parquet(str(folder / f"{wave}.parquet"))
    nodes = [
        *(f"g{group},all," for group in range(CELLS // 20)),
        *(f"{one},g{one // 20},1" for one in range(CELLS)),
    ]
    (folder / "structure.csv").write_text("\n".join(["code,parent,weight", "all,,", *nodes]))
    (spec := folder / "survey.toml").write_text(_SPEC)
    return spec
