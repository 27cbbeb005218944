"""Write a large simulated price index with gaps: index_workload.py FOLDER [ITEMS MONTHS NODES SEED].

The folder gets the plain layout (sample.csv, structure.csv and a file of prices for each month), and three
specs: taylor.toml, bootstrap.toml (150 replicates) and jackknife.toml.
"""

import csv
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from surveymill.core import periods

BASE, FAN_OUT, ITEMS_PER_COMPANY, MISSING = "2022-12", 10, 4, 0.05
METHODS = {"taylor": "", "bootstrap": "replicates = 150\n", "jackknife": ""}

SPEC = """[survey]
name = "index-workload"
frequency = "monthly"
title = "Simulated price index"

[input]
waves = "{{wave}}.csv"
id = "item"
sample = "sample.csv"

[design]
strata = "cell"
clusters = ["company", "item"]
probability = ["p_company", "p_item"]

[index]
name = "prices"
price = "price"
value = "value"
cell = "cell"
structure = "structure.csv"
base = "{base}"
changes = [1, 3, 12]

[variance]
method = "{method}"
"""


def structure(nodes: int, rng: np.random.Generator) -> pd.DataFrame:
    """A tree in which each parent has FAN_OUT children, as far as the nodes go."""
    number = np.arange(nodes)
    is_cell = number * FAN_OUT + 1 >= nodes
    return pd.DataFrame(
        {
            "code": [f"n{node}" for node in number],
            "parent": [f"n{(node - 1) // FAN_OUT}" if node else "" for node in number],
            "weight": np.where(is_cell, rng.lognormal(8, 1, nodes).round(2), np.nan),
        }
    )


def sample(items: int, cells: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Companies are dealt to the cells in turn, and the first of each cell is taken with certainty."""
    companies = items // ITEMS_PER_COMPANY
    company = np.arange(items) % companies
    probability = np.where(np.arange(companies) < len(cells), 1, rng.uniform(0.02, 0.6, companies).round(4))
    return pd.DataFrame(
        {
            "item": [f"i{item:07d}" for item in range(items)],
            "cell": cells[company % len(cells)],
            "company": company,
            "value": rng.lognormal(5, 1, items).round(2),
            "p_company": probability[company],
            "p_item": rng.choice([0.2, 0.4, 0.5], companies)[company],
        }
    )


def write(
    folder: Path,
    items: int = 100_000,
    months: int = 36,
    nodes: int = 2000,
    seed: int = 1,
    quoted: bool = False,
) -> str:
    """Write `months` waves, the base included, and return the last. `quoted` writes their ids as R does."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(seed)
    tree = structure(nodes, rng)
    tree.to_csv(folder / "structure.csv", index=False)
    drawn = sample(items, tree.dropna()["code"].to_numpy(), rng)
    drawn.to_csv(folder / "sample.csv", index=False)
    for method, keys in METHODS.items():
        (folder / f"{method}.toml").write_text(SPEC.format(base=BASE, method=method) + keys)

    price, missing = rng.lognormal(4, 0.7, items) + 1, np.zeros(items, dtype=bool)
    waves = periods.span(BASE, periods.shift(BASE, months - 1, "monthly"), "monthly")
    for wave in waves:
        reported = pd.DataFrame({"item": drawn["item"], "price": price.round(2)})[~missing]
        reported.to_csv(folder / f"{wave}.csv", index=False, quoting=csv.QUOTE_NONNUMERIC if quoted else None)
        price *= np.exp(rng.normal(0.004, 0.04, items) * (rng.random(items) < 0.4))
        # A gap lasts another month half of the time.
        missing = rng.random(items) < np.where(missing, 0.5, MISSING / 2)
    return waves[-1]


if __name__ == "__main__":
    print(write(Path(sys.argv[1]), *map(int, sys.argv[2:])))
