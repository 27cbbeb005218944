"""How often a 95% interval holds the true change across a partial rotation: rotation_coverage.py [SAMPLES].

Each company of a simulated population has a trend of its own, so the two samples' changes covary. The samples
are simple random ones, and those of a batch are separate cells of one index.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import surveymill

SEED, BATCH, COMPANIES = 1, 500, 1000
WAVES = ["2023", "2024", "2025"]  # the base, the link and the wave after it
# The companies of the first sample, of the second, and of both.
ROTATIONS = {"a third replaced": (45, 45, 30), "grows": (30, 60, 25), "shrinks": (60, 30, 25)}
METHODS = [
    {"method": "taylor"},
    {"method": "jackknife"},
    {"method": "bootstrap", "replicates": 200},
    {"method": "systematic-groups"},
    {"method": "adjusted-ratio-biased"},
]


def draw_batch(folder: Path, sizes: tuple[int, int, int], rng: np.random.Generator) -> float:
    """Write the files, and return the true level."""
    changes = rng.normal(0.02, 0.06, COMPANIES) + rng.normal(0, 0.02, (2, COMPANIES))
    prices, value = np.exp(np.cumsum([0 * changes[0], *changes], axis=0)), rng.gamma(8, 1, COMPANIES)
    first, second, both = sizes
    drawn = np.array([rng.permutation(COMPANIES)[: first + second - both] for _ in range(BATCH)])
    cell = np.broadcast_to(np.arange(BATCH)[:, None], drawn.shape)
    for t, own in enumerate((slice(first), slice(first - both, None))):
        company = drawn[:, own].ravel()
        columns = {
            "cell": cell[:, own].ravel(),
            "company": company,
            "value": (value * prices[t])[company],
            "N": COMPANIES,
        }
        pd.DataFrame(columns).to_parquet(folder / f"sample-{WAVES[t]}.parquet")
    for t, own in enumerate((slice(first), slice(None), slice(first - both, None))):
        company = drawn[:, own].ravel()
        columns = {"cell": cell[:, own].ravel(), "company": company, "price": prices[t, company]}
        pd.DataFrame(columns).to_parquet(folder / f"{WAVES[t]}.parquet")
    cells = "".join(f"{one},all,1\n" for one in range(BATCH))
    (folder / "structure.csv").write_text(f"code,parent,weight\nall,,\n{cells}")
    return float(100 * value @ prices[2] / value.sum())


def levels(folder: Path, variance: dict[str, object]) -> pd.DataFrame:
    index = {
        "name": "prices",
        "price": "price",
        "value": "value",
        "cell": "cell",
        "base": WAVES[0],
        "links": WAVES[1],
    }
    files = {"waves": str(folder / "{wave}.parquet"), "sample": str(folder / "sample-{wave}.parquet")}
    spec = {
        "survey": {"name": "rotation"},
        "input": files | {"id": ["cell", "company"]},
        "design": {"strata": "cell", "clusters": "company", "population_size": "N"},
        "index": index | {"structure": str(folder / "structure.csv"), "gate": {"outliers": "ignore"}},
        "variance": variance,
    }
    return surveymill.estimate(spec, WAVES[-1]).query("domain != 'code=all'")


def coverage(samples: int) -> pd.DataFrame:
    rng, found = np.random.default_rng(SEED), []
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        for rotation, sizes in list(ROTATIONS.items()) * max(samples // BATCH, 1):
            truth = draw_batch(Path(name), sizes, rng)
            for rows in (levels(Path(name), variance) for variance in METHODS):
                covers = 100.0 * ((rows["ci_low"] <= truth) & (truth <= rows["ci_high"]))
                found.append(
                    rows.assign(
                        rotation=rotation,
                        covers=covers,
                        variance=rows["se"] ** 2,
                        error=(rows["estimate"] - truth) ** 2,
                    )
                )
    means = (
        pd.concat(found).groupby(["method", "rotation"], sort=False)[["covers", "variance", "error"]].mean()
    )
    return pd.DataFrame(
        {"coverage_pct": means["covers"], "se_over_rmse": (means["variance"] / means["error"]) ** 0.5}
    )


if __name__ == "__main__":
    print(coverage(int(sys.argv[1]) if sys.argv[1:] else 4000).unstack(sort=False).round(2).to_string())
