"""Seeded random surveys and price indexes, all simulated, that between them use most keys of a spec."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

YEARS = ["2023", "2024", "2025"]
MONTHS = [f"2025-{month:02d}" for month in range(1, 7)]
STATISTICS = [
    {"statistic": "total", "variable": "y", "deff": True},
    {"statistic": "mean", "variable": "y", "deff": True},
    {"statistic": "ratio", "variable": "y", "denominator": "x"},
    {"statistic": "proportion", "variable": "band", "deff": True},
    {"statistic": "quantile", "variable": "y", "probabilities": [0.25, 0.5]},
    {"statistic": "regression", "variable": "y", "predictors": ["x", "band"], "factors": ["band"]},
    {"statistic": "gini", "variable": "y"},
    {"statistic": "poverty-rate", "variable": "y"},
    {"statistic": "expression", "expression": "total(y) / (total(x) + total(y))"},
]
SURVEY_METHODS = ["taylor", "taylor", "jackknife", "group-jackknife", "bootstrap", "successive-differences"]
INDEX_METHODS = ["taylor", "jackknife", "bootstrap", "systematic-groups", "adjusted-ratio-biased"]
PUBLICATIONS = [
    None,
    {"caution_cv_pct": 12, "withhold_cv_pct": 30, "decimals": 2},
    {"min_companies": 4, "dominance": [{"n": 1, "k": 40}]},
    {"min_n": 8, "p_percent": 20},
]


def pick(rng, options):
    return options[rng.integers(len(options))]


def toml(value):
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {toml(one)}" for key, one in value.items()) + " }"
    return f"[{', '.join(map(toml, value))}]" if isinstance(value, list) else json.dumps(value)


def write_spec(folder, **tables):
    lines = [f"{name} = {toml(table)}\n" for name, table in tables.items() if table]
    (folder / "survey.toml").write_text("".join(lines))


def two_stage_sample(rng, strata):
    psus = np.repeat(np.arange(strata), rng.integers(3, 8, strata))
    psu = np.repeat(np.arange(len(psus)), rng.integers(4, 12, len(psus)))
    chance = np.where(rng.random(len(psus)) < 0.08, 1, rng.uniform(0.05, 0.5, len(psus)))
    rows = pd.DataFrame({"id": np.arange(len(psu)), "stratum": psus[psu], "psu": psu})
    rows = rows.assign(p1=chance[psu], p2=0.25, n1=40, n2=30, x=rng.lognormal(1, 0.6, len(psu)))
    return rows.assign(w=4 / rows.p1)


def random_design(rng):
    fractions = pick(rng, [{}, {"probability": ["p1", "p2"]}, {"population_size": ["n1", "n2"]}])
    stages = {"clusters": ["psu", "id"], **fractions} if fractions else {"clusters": ["psu"], "weight": "w"}
    lonely = pick(rng, ["adjust", "average", "certainty"])
    return {"strata": "stratum", "lonely_psu": lonely, **stages}


def write_survey(folder, rng):
    sample, design = two_stage_sample(rng, rng.integers(3, 7)), random_design(rng)
    size = len(sample)
    sample = sample.assign(sex=rng.choice(["f", "m"], size), band=rng.choice(["a", "b", "c"], size))
    missing = pick(rng, [0, 0, 0.05])
    for year in YEARS:
        y = sample.x * rng.lognormal(0, 0.5, size)
        status = rng.choice(["ok", "no", "out"], size, p=[0.85, 0.1, 0.05])
        wave = sample.assign(y=y.where(rng.random(size) >= missing), status=status)
        wave.to_csv(folder / f"{year}.csv", index=False)
    per_stratum = sample.groupby("stratum").psu.transform("nunique")
    weight = 1200 / per_stratum / sample.groupby("psu").id.transform("size")
    totals = (weight if "population_size" in design else sample.w).groupby(sample.sex).sum()
    controls = pd.DataFrame({"variable": "sex", "level": totals.index, "total": totals * [0.95, 1.05]})
    controls.to_csv(folder / "controls.csv", index=False)
    calibrations = [{}, {"method": "raking"}, {"method": "logit", "bounds": [0.3, 3]}, {"trim": [1, 70]}]
    response = {"status": "status", "respondents": "ok", "nonrespondents": "no", "ineligible": "out"}
    estimates = [{"name": "all", **STATISTICS[0]}, {"name": "bands", **STATISTICS[0], "by": ["band"]}]
    for number in range(4):
        domain = pick(rng, [{}, {"by": ["sex"]}, {"by": ["stratum", "sex"]}, {"where": "x > 2"}])
        waves = pick(rng, [{}, {"changes": [1]}, {"changes": [2], "averages": [2]}])
        estimates.append({"name": f"e{number}", **pick(rng, STATISTICS), **domain, **waves})
    write_spec(
        folder,
        survey={"name": folder.name},
        input={"waves": "{wave}.csv", "id": "id"},
        design=design,
        nonresponse=pick(rng, [None, response, response | {"classes": ["band"]}]),
        calibration=pick(rng, [None, {"controls": "controls.csv", **pick(rng, calibrations)}]),
        variance={"method": pick(rng, SURVEY_METHODS), "fpc": bool(rng.random() < 0.8)},
        estimate=estimates,
        publication=pick(rng, PUBLICATIONS),
    )
    return YEARS


def write_index(folder, rng):
    sample = two_stage_sample(rng, 4)
    cells = np.where(rng.random(len(sample)) < 0.8, sample.stratum, rng.integers(5, size=len(sample)))
    sample.assign(cell=[f"c{cell}" for cell in cells]).to_csv(folder / "sample.csv", index=False)
    nodes = [("all", None, None), ("a", "all", None), ("b", "all", None)]
    nodes += [(f"c{cell}", "ab"[cell % 2], rng.uniform(1, 9)) for cell in np.unique(cells)]
    pd.DataFrame(nodes, columns=["code", "parent", "weight"]).to_csv(folder / "structure.csv", index=False)
    price, missing = rng.lognormal(2, 1, len(sample)), pick(rng, [0, 0.1, 0.4])
    for place, month in enumerate(MONTHS):
        price = price * rng.lognormal(0.005, 0.03, len(sample))
        quotes = pd.DataFrame({"id": sample.id, "price": price})
        quotes[rng.random(len(sample)) >= missing * bool(place)].to_csv(folder / f"{month}.csv", index=False)
    index = {"name": "prices", "price": "price", "value": "x", "cell": "cell", "structure": "structure.csv"}
    index |= {"base": MONTHS[0], "changes": [1, 3], "revision_window": int(rng.integers(3))}
    index["formula"] = pick(rng, ["laspeyres", "laspeyres", "jevons", "weighted-jevons"])
    index["missing_prices"] = pick(rng, ["cell", "parent", "carry-forward"])
    write_spec(
        folder,
        survey={"name": folder.name, "frequency": "monthly"},
        input={"waves": "{wave}.csv", "id": "id", "sample": "sample.csv"},
        design=random_design(rng),
        variance={"method": pick(rng, INDEX_METHODS)},
        index=index,
        publication=pick(rng, PUBLICATIONS),
    )
    return MONTHS


def write(folder: Path, seed: int) -> list[str]:
    """Write `survey.toml` and its files, and return the waves. Every third seed gives an index."""
    folder.mkdir(parents=True)
    return (write_index if seed % 3 == 2 else write_survey)(folder, np.random.default_rng(seed))
