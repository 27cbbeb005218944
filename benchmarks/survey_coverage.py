"""How often 95% intervals hold the truth, and a miss goes unflagged: survey_coverage.py [SAMPLES]."""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import surveymill

DATA = Path(__file__).parents[1] / "examples" / "studies" / "data"
STACKED = 100  # samples in one estimation, each with its own strata, controls and domain


def simulated(rng, sizes, scales=None, controls=0):
    """A population whose strata differ in the size of their units."""
    stratum = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.gamma(4, 1, (len(stratum), controls))
    y = (rng.gamma(9, 1, len(stratum)) + x.sum(axis=1)) * np.array(scales or [1] * len(sizes))[stratum]
    return pd.DataFrame({"stratum": stratum, "y": y} | {f"x{k}": x[:, k] for k in range(controls)})


def by_size(population, size, tops):
    """Strata by a measure of size, with so many units in each of the highest."""
    rank = population[size].rank(ascending=False, method="first")
    return population.assign(stratum=len(tops) - np.searchsorted(np.cumsum(tops), rank))


def scenarios(rng):
    """Each one's name, population, sample sizes, and share that responds."""
    towns = pd.read_csv(DATA / "mu284.csv").rename(columns={"tax_1985": "y"}).assign(stratum=0)
    schools = (
        pd.read_csv(DATA / "california.csv").rename(columns={"enrolment": "y"}).dropna().assign(stratum=0)
    )
    giants = [1, 1, 1, 1, 40]
    yield "Simulated: 5 strata of 20", simulated(rng, [400] * 5), [20] * 5, 1
    yield "Simulated: 30 like strata of 2", simulated(rng, [50] * 30), [2] * 30, 1
    yield "Simulated: 4 strata of 20 and a like one of 2", simulated(rng, [400] * 4 + [40]), [20] * 4 + [2], 1
    yield "Simulated: 200 units, 3 controls", simulated(rng, [4000], controls=2), [200], 1
    yield (
        "Simulated: large units in a stratum of 2",
        simulated(rng, [400] * 4 + [20], giants),
        [20] * 4 + [2],
        1,
    )
    yield (
        "Simulated: large units in a stratum of 3",
        simulated(rng, [400] * 4 + [20], giants),
        [20] * 4 + [3],
        1,
    )
    yield "Simulated: 100 units, 8 controls", simulated(rng, [4000], controls=7), [100], 1
    yield "Simulated: 30 units, 8 controls", simulated(rng, [4000], controls=7), [30], 1
    yield "Simulated: a take-all stratum, 38 of 44 respond", simulated(rng, [44]), [44], 38 / 44
    yield "Schools' enrolment: 100 at random", schools, [100], 1
    yield "Towns' tax: 50 at random", towns, [50], 1
    yield "Towns' tax: 2 of the 10 largest, and 48 others", by_size(towns, "people_1975", [10]), [48, 2], 1
    yield "Towns' tax: 3 of the 30 largest, and 47 others", by_size(towns, "people_1975", [30]), [47, 3], 1
    yield "Towns' tax: all of the 10 largest, and 40 others", by_size(towns, "people_1975", [10]), [40, 10], 1


def draw(population, sizes, responding, rng):
    groups = population.groupby("stratum").indices
    chosen = [rng.choice(groups[stratum], size, replace=False) for stratum, size in enumerate(sizes)]
    sample = population.iloc[np.concatenate(chosen)]
    responds = rng.permutation(len(sample)) < round(responding * len(sample))
    return sample.assign(N=sample.stratum.map(population.stratum.value_counts()), responds=responds * 1)


def estimates(population, samples, variance):
    stack = pd.concat([one.assign(sample=place) for place, one in enumerate(samples)])
    spec = {
        "survey": {"name": "coverage"},
        "design": {"strata": ["sample", "stratum"], "population_size": "N"},
        "variance": variance,
        "estimate": [{"name": "y", "statistic": "total", "variable": "y", "by": "sample"}],
    }
    if not stack.responds.all():
        spec["nonresponse"] = {
            "status": "responds",
            "respondents": 1,
            "nonrespondents": 0,
            "classes": "sample",
        }
    controls = None
    if len(totals := population.filter(regex=r"^x\d").sum()):
        spec["calibration"] = {"within": "sample"}
        lines = [("_count", len(population)), *totals.items()]
        stacked = [(place, *line) for place in range(len(samples)) for line in lines]
        controls = pd.DataFrame(stacked, columns=["sample", "variable", "total"])
    with warnings.catch_warnings(action="ignore"):
        return surveymill.estimate(spec, 2025, data=stack, controls=controls)


def measure(population, sizes, responding, count, rng, variance=None):
    """In percent: the samples that cover, those that are flagged, and those that miss unflagged."""
    stacks = (
        [draw(population, sizes, responding, rng) for _ in range(STACKED)] for _ in range(count // STACKED)
    )
    rows = pd.concat([estimates(population, samples, variance or {}) for samples in stacks])
    covers = (rows.ci_low <= population.y.sum()) & (population.y.sum() <= rows.ci_high)
    flagged = rows.flag == "caution"
    return 100 * covers.mean(), 100 * flagged.mean(), 100 * (~covers & ~flagged).mean()


def main(count):
    print("| Population and sample | Covers | Flagged | Misses unflagged | Covers with the remedies |")
    print("|---|---|---|---|---|")
    for name, *design in scenarios(np.random.default_rng(1)):
        found = measure(*design, count, np.random.default_rng(2))
        remedies = {"df": "satterthwaite", "residuals": "leverage"}
        remedied, _, _ = measure(*design, count, np.random.default_rng(2), remedies)
        print(f"| {name} | " + " | ".join(f"{value:.1f}%" for value in (*found, remedied)) + " |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 2000)
