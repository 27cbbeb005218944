"""How often 95% intervals hold the truth with a quarter of the returns imputed: ... [SAMPLES]."""

import sys
import warnings

import numpy as np
import pandas as pd

import surveymill

STACKED = 100  # samples in one estimation, each with its own strata, classes and domains
WAVES, MISSING = ["2022", "2023", "2024", "2025"], 0.25
# The population and the sample of each size band.
DESIGNS = {
    "A tenth of each stratum": ([1500, 600, 300], [150, 60, 30]),
    "A take-all stratum and two sampled": ([1500, 300, 80], [90, 60, 80]),
    "A census": ([120, 80, 80], [120, 80, 80]),
}
FIGURES = ["Total", "Domain", "Largest units", "Change"]


def population(sizes, rng):
    """Each return scatters about its expected value with a variance in proportion to it."""
    band = np.repeat(np.arange(len(sizes)), sizes)
    x = 5 * 4.0**band * rng.uniform(1, 4, len(band))
    units = pd.DataFrame({"band": band, "N": np.array(sizes)[band], "x": x})
    y = rng.gamma(10 * x / 8, 8)
    for wave in WAVES:
        units[wave] = y = rng.gamma(1.03 * y / 3, 3)
    return units.assign(region=rng.integers(0, 3, len(band)))


def stack(units, drawn, rng):
    bands = units.groupby("band").indices
    chosen = [
        rng.choice(bands[band], n, replace=False) for _ in range(STACKED) for band, n in enumerate(drawn)
    ]
    rows = units.iloc[np.concatenate(chosen)].reset_index(drop=True)
    rows = rows.assign(id=rows.index, sample=rows.index // sum(drawn))
    known = rows.drop(columns=WAVES)
    return {wave: known.assign(y=rows[wave].mask(rng.random(len(rows)) < MISSING)) for wave in WAVES}


def estimates(waves, method, variance):
    total = {"statistic": "total", "variable": "y", "by": "sample"}
    impute = {"variable": "y", "method": method, "classes": ["sample", "band"]}
    spec = {
        "survey": {"name": "coverage"},
        "input": {"id": "id"},
        "design": {"strata": ["sample", "band"], "population_size": "N"},
        "variance": variance,
        "impute": [impute | ({} if method == "mean" else {"auxiliary": "x"})],
        "estimate": [
            total | {"name": "Total", "changes": [1]},
            total | {"name": "Domain", "where": "region = 0"},
            total | {"name": "Largest units", "where": "band = 2"},
        ],
    }
    with warnings.catch_warnings(action="ignore"):
        rows = surveymill.estimate(spec, WAVES[-1], data=waves)
    return rows[rows.measure != "pct_1"].assign(name=rows.name.where(rows.measure == "level", "Change"))


def measure(design, method, variance, count, seed=1):
    """The coverage of each figure in percent, over a new population for each stack of samples."""
    (sizes, drawn), rng, covers = DESIGNS[design], np.random.default_rng(seed), []
    for _ in range(count // STACKED):
        units = population(sizes, rng)
        y = units[WAVES[-1]]
        truths = [y.sum(), y[units.region == 0].sum(), y[units.band == 2].sum(), (y - units[WAVES[-2]]).sum()]
        rows = estimates(stack(units, drawn, rng), method, variance)
        truth = rows.name.map(dict(zip(FIGURES, truths, strict=True)))
        covers.append(((rows.ci_low <= truth) & (truth <= rows.ci_high)).groupby(rows.name).mean())
    return 100 * pd.concat(covers, axis=1).mean(axis=1)[FIGURES]


def main(count):
    print("| Design | Imputation | Variance | " + " | ".join(FIGURES) + " |\n" + "|---" * 7 + "|")
    taylor, bootstrap = {"method": "taylor"}, {"method": "bootstrap", "replicates": 200}
    for design in DESIGNS:
        for method, variance in (
            ("mean", taylor),
            ("ratio", taylor),
            ("movement", taylor),
            ("movement", bootstrap),
        ):
            found = " | ".join(f"{value:.1f}%" for value in measure(design, method, variance, count))
            print(f"| {design} | `{method}` | `{variance['method']}` | {found} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
