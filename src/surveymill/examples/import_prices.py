"""A simulated import price index, with gaps, late prices and replaced items. No figure in it is real."""

import tomllib
from pathlib import Path
from typing import NamedTuple

import numpy as np

from surveymill.core import periods
from surveymill.examples.files import Line, bundled, write_csv
from surveymill.index.population import Industry, draw_sample, pseudo_population

WAVES = periods.span("2024-12", "2026-03", "monthly")
_SEED, _COMPANIES, _ITEMS = 2024, 30, 3
_MISSING, _LATE, _REPLACED = 0.05, 0.04, 0.03
_GROUPS, _CELLS = tomllib.loads(bundled("import_cells.toml").read_text(encoding="utf-8")).values()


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
    write_csv(folder / "structure.csv", "code,parent,weight,label", tree)
    write_csv(folder / "sample.csv", "item,cell,company,value,p_company,p_item", files.sample)
    write_csv(folder / "events.csv", "wave,item,event,replaces,quality_ratio", files.events)
    for wave, prices in zip(WAVES, files.prices, strict=True):
        write_csv(folder / "prices" / f"{wave}.csv", "item,price,price_wave", prices)
    (folder / "survey.toml").write_bytes(bundled("import_prices.toml").read_bytes())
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
