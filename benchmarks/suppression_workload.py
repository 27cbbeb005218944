"""A simulated business survey, published by industry, region and size with every margin."""

from pathlib import Path

import duckdb
import numpy as np

WAVE = "2025"
_SPEC = """
survey = { name = "suppression" }
input = { waves = "{wave}.parquet" }
design = { weight = "weight", strata = "size" }
publication = { min_companies = 3, p_percent = 10 }

[[estimate]]
name = "turnover"
statistic = "total"
variable = "turnover"
by = ["industry", "region", "size"]
margins = true
"""


def write(folder: Path, firms: int = 60_000, industries: int = 60, regions: int = 20) -> Path:
    """A code is the rarer the later it comes, by Zipf's law, so that many cells have too few firms."""
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(1)

    def codes(count: int, power: float) -> np.ndarray:
        cumulative = np.cumsum(1 / np.arange(1.0, count + 1) ** power)
        return np.searchsorted(cumulative, rng.uniform(0, cumulative[-1], firms))

    columns = {"industry": codes(industries, 1.1), "region": codes(regions, 1), "size": codes(5, 1.5)}
    columns |= {"weight": np.full(firms, 3), "turnover": np.exp(rng.normal(6, 1.5, firms)).round()}
    db = duckdb.connect()
    db.register("wave", columns)
    db.table("wave").write_parquet(str(folder / f"{WAVE}.parquet"))
    (spec := folder / "survey.toml").write_text(_SPEC)
    return spec
