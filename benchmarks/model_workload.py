"""A simulated survey of 1M rows in 4,000 PSUs, and a logistic regression of 20 terms."""

from pathlib import Path

import duckdb
import numpy as np

ROWS, PREDICTORS = 1_000_000, [f"x{number}" for number in range(1, 20)]
_SPEC = f"""
survey = {{ name = "model" }}
input = {{ waves = "{{wave}}.parquet" }}
design = {{ weight = "weight", strata = "stratum", clusters = "psu" }}
estimate = [{{ name = "y", statistic = "logistic", variable = "y", predictors = {PREDICTORS} }}]
"""


def write(folder: Path) -> Path:
    rng = np.random.default_rng(1)
    psu, x = rng.integers(0, 4000, ROWS), rng.normal(size=(len(PREDICTORS), ROWS))
    linear = np.linspace(-0.4, 0.5, len(x)) @ x + rng.normal(-0.5, 0.3, 4000)[psu]
    columns = {"stratum": psu // 20, "psu": psu, "weight": rng.uniform(50, 150, ROWS)}
    columns |= {"y": (rng.logistic(size=ROWS) < linear).astype(int), **dict(zip(PREDICTORS, x, strict=True))}
    db = duckdb.connect()
    db.register("wave", columns)
    db.table("wave").write_parquet(str(folder / "2025.parquet"))
    (spec := folder / "survey.toml").write_text(_SPEC)
    return spec
