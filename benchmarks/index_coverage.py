"""How often the 95% interval of a 12-month change holds the true one: index_coverage.py [SAMPLES].

Samples are drawn by Toftness's design, a batch from each simulated population, and go through
`surveymill.estimate`. To save time, the samples of a batch are separate branches of one tree.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import surveymill
from surveymill.core import periods
from surveymill.index.population import Industry, Population, draw_sample, pseudo_population

SEED, BATCH, COMPANIES, ITEMS = 1, 50, 30, 3
WAVES = periods.span("2024-12", "2026-01", "monthly")
INDUSTRIES = [
    Industry(changes="gamma", no_change=0.2, mean_change=0.04, company_effect=0.3),
    Industry(changes="gamma", no_change=0.8, mean_change=0.03, company_effect=0.3),
    Industry(changes="gaussian", no_change=0.5, mean_change=0.03),
    Industry(changes="gaussian", no_change=0.8, mean_change=0.02),
]
METHODS = [{"method": "taylor"}, {"method": "jackknife"}, {"method": "bootstrap", "replicates": 150}]
# The chances that a gap starts and that it goes on: about a fifth of the prices are then missing.
GAPS = {"none": (0.0, 0.0), "20%": (0.125, 0.5)}


def true_changes(populations: list[Population]) -> dict[str, float]:
    before, after = (sum(one.value.sum() * one.level(t) for one in populations) for t in (1, 13))
    cells = {str(cell): one.change(13, 12) for cell, one in enumerate(populations)}
    return cells | {"total": 100 * (after / before - 1)}


def draw_batch(folder: Path, populations: list[Population], rng: np.random.Generator) -> np.ndarray:
    """Write the sample and the structure, and return the months × items of prices."""
    tree, samples, prices = [("root", None, None)], [], []
    for number in range(BATCH):
        tree.append((f"{number}/total", "root", None))
        for cell, population in enumerate(populations):
            drawn = draw_sample(population, COMPANIES, ITEMS, rng)
            tree.append((f"{number}/{cell}", f"{number}/total", population.value.sum()))
            columns = {"company": population.company[drawn.items], "value": population.value[drawn.items]}
            columns |= {"cell": f"{number}/{cell}", "p_company": drawn.p_company, "p_item": drawn.p_item}
            samples.append(pd.DataFrame(columns))
            prices.append(population.prices[:, drawn.items])
    pd.DataFrame(tree, columns=["code", "parent", "weight"]).to_parquet(folder / "structure.parquet")
    pd.concat(samples, ignore_index=True).reset_index(names="item").to_parquet(folder / "sample.parquet")
    return np.hstack(prices)


def write_prices(
    folder: Path, prices: np.ndarray, gaps: tuple[float, float], rng: np.random.Generator
) -> None:
    missing = np.zeros(prices.shape[1], dtype=bool)
    for wave, price in zip(WAVES, prices, strict=True):
        reported = pd.DataFrame({"item": np.flatnonzero(~missing), "price": price[~missing]})
        reported.to_parquet(folder / f"{wave}.parquet")
        missing = rng.random(len(price)) < np.where(missing, gaps[1], gaps[0])


def changes(folder: Path, variance: dict[str, object]) -> pd.DataFrame:
    index = {"name": "prices", "price": "price", "value": "value", "cell": "cell", "base": WAVES[0]}
    index |= {"structure": str(folder / "structure.parquet"), "changes": [12], "contributions": False}
    spec = {
        "survey": {"name": "coverage", "frequency": "monthly"},
        "input": {
            "waves": str(folder / "{wave}.parquet"),
            "id": "item",
            "sample": str(folder / "sample.parquet"),
        },
        "design": {"strata": "cell", "clusters": ["company", "item"], "probability": ["p_company", "p_item"]},
        "index": index | {"gate": {"outliers": "ignore"}},
        "variance": variance,
    }
    rows = surveymill.estimate(spec, WAVES[-1]).query("measure == 'pct_12' and domain != 'code=root'")
    return rows.assign(node=rows["domain"].str.split("/").str[1])


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """Coverage, and the root mean variance estimate over the root mean squared error, averaged over nodes."""
    rows = rows.assign(
        covers=rows["truth"].between(rows["ci_low"], rows["ci_high"]),
        variance=rows["se"] ** 2,
        error=(rows["estimate"] - rows["truth"]) ** 2,
        of=np.where(rows["node"] == "total", "total", "cells"),
    )
    keys = ["gaps", "method", "of"]
    nodes = rows.groupby([*keys, "node"], sort=False)[["covers", "variance", "error"]].mean()
    figures = {
        "coverage_pct": 100 * nodes["covers"],
        "se_over_rmse": (nodes["variance"] / nodes["error"]) ** 0.5,
    }
    return pd.DataFrame(figures).groupby(keys, sort=False).mean().unstack(sort=False)


def main(samples: int = 1000) -> None:
    rng, found = np.random.default_rng(SEED), []
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        for _ in range(max(samples // BATCH, 1)):
            populations = [pseudo_population(industry, len(WAVES) - 1, rng) for industry in INDUSTRIES]
            prices, truth = draw_batch(Path(name), populations, rng), true_changes(populations)
            for label, gaps in GAPS.items():
                write_prices(Path(name), prices, gaps, rng)
                for variance in METHODS:
                    rows = changes(Path(name), variance)
                    found.append(rows.assign(gaps=label, truth=rows["node"].map(truth)))
    print(summary(pd.concat(found)).round(3).to_string())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
