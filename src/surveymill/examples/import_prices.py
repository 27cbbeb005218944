"""A simulated import price index, with gaps, late prices and replaced items. No figure in it is real."""

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surveymill.core import periods
from surveymill.index.population import Industry, draw_sample, pseudo_population

WAVES = periods.span("2024-12", "2026-03", "monthly")
_SEED, _COMPANIES, _ITEMS = 2024, 30, 3
_MISSING, _LATE, _REPLACED = 0.05, 0.04, 0.03

_GROUPS = {
    "1": "Food and beverages",
    "2": "Fuels and materials",
    "3": "Capital goods",
    "4": "Consumer goods",
}
# Each cell's label, weight, chance of no change, share of rises and mean size of a change.
_CELLS = {
    "11": ("Coffee, tea and cocoa", 35, 0.35, 0.66, 0.040),
    "12": ("Fruit and vegetables", 50, 0.25, 0.53, 0.055),
    "13": ("Wine and spirits", 25, 0.75, 0.62, 0.025),
    "21": ("Petroleum products", 110, 0.10, 0.41, 0.040),
    "22": ("Platinum group metals", 30, 0.15, 0.64, 0.045),
    "23": ("Iron and steel", 75, 0.45, 0.54, 0.030),
    "24": ("Plastics and resins", 60, 0.55, 0.50, 0.025),
    "31": ("Textile machinery", 25, 0.82, 0.68, 0.025),
    "32": ("Computers and parts", 150, 0.70, 0.38, 0.022),
    "33": ("Electrical equipment", 120, 0.75, 0.70, 0.022),
    "41": ("Clothing and footwear", 95, 0.78, 0.60, 0.030),
    "42": ("Furniture", 55, 0.78, 0.66, 0.028),
    "43": ("Medicines", 170, 0.80, 0.70, 0.026),
}

_SPEC = f"""# Simulated data: a pseudo population after Toftness, sampled by his design.
[survey]
name = "import-prices"
frequency = "monthly"
title = "Import price index (simulated)"
source = "Simulated data. The companies, prices and weights are not real."

[input]
waves = "prices/{{wave}}.csv"
id = "item"
sample = "sample.csv"

[design]
strata = "cell"
clusters = ["company", "item"]
probability = ["p_company", "p_item"]

[index]
name = "imports"
price = "price"
value = "value"
cell = "cell"
structure = "structure.csv"
base = "{WAVES[0]}"
changes = [1, 3, 12]
price_wave = "price_wave"
events = "events.csv"
max_imputed = 4

[publication]
min_companies = 3
decimals = 1
percent_decimals = 2
"""

Line = Sequence[object]


class _Files(NamedTuple):
    sample: list[Line]
    events: list[Line]
    prices: list[list[Line]]  # by the wave in which they arrive


def write_example(folder: Path) -> tuple[Path, list[str]]:
    """Write the spec and its files. Return the spec's path, and the waves to release in turn."""
    rng, files = np.random.default_rng(_SEED), _Files([], [], [[] for _ in WAVES])
    for cell, (_, _, no_change, rises, size) in _CELLS.items():
        industry = Industry(300, no_change=no_change, rises=rises, mean_change=size, company_effect=0.3)
        population = pseudo_population(industry, len(WAVES) - 1, rng)
        sample = draw_sample(population, _COMPANIES, _ITEMS, rng)
        for item, p_company, p_item in zip(sample.items, sample.p_company, sample.p_item, strict=True):
            name, company = f"{cell}-{item:04d}", f"C{cell}{population.company[item]:03d}"
            files.sample.append([name, cell, company, f"{population.value[item]:.2f}", p_company, p_item])
            _report(files, name, population.prices[:, item].tolist(), rng)

    tree: list[Line] = [["all", "", "", "All imports"]]
    tree += [[code, "all", "", label] for code, label in _GROUPS.items()]
    tree += [[code, code[0], weight, label] for code, (label, weight, *_) in _CELLS.items()]
    (folder / "prices").mkdir(parents=True, exist_ok=True)
    _write(folder / "structure.csv", "code,parent,weight,label", tree)
    _write(folder / "sample.csv", "item,cell,company,value,p_company,p_item", files.sample)
    _write(folder / "events.csv", "wave,item,event,replaces,quality_ratio", files.events)
    for wave, prices in zip(WAVES, files.prices, strict=True):
        _write(folder / "prices" / f"{wave}.csv", "item,price,price_wave", prices)
    (folder / "survey.toml").write_text(_SPEC, encoding="utf-8")
    return folder / "survey.toml", WAVES[-3:]


def _report(files: _Files, name: str, prices: list[float], rng: np.random.Generator) -> None:
    """Report an item's prices as a respondent does: mostly on time, and now and then for a new model."""
    replaced_at, quality = rng.integers(1, len(WAVES)) if rng.random() < _REPLACED else None, 1.0
    for t, price in enumerate(prices):
        if t == replaced_at:
            quality = round(rng.uniform(1.05, 1.3), 2)
            files.events.append(
                [WAVES[t], f"{name}b", "replace", name, quality if rng.random() < 0.5 else ""]
            )
            name += "b"
        luck = rng.random() if t else 1
        arrival = t + int(rng.integers(1, 3)) if luck < _MISSING + _LATE else t
        if luck >= _MISSING and arrival < len(WAVES):
            files.prices[arrival].append([name, f"{price * quality:.2f}", WAVES[t] if arrival > t else ""])


def _write(path: Path, header: str, lines: Iterable[Line]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *lines])
