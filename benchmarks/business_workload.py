"""A simulated business panel: 200,000 units in 24 monthly files, with a fifth of the returns missing."""

from pathlib import Path

import duckdb

from surveymill.core import periods

WAVES = periods.span("2024-01", "2025-12", "monthly")
_RETURNS = """
select range as business, range % 400 as stratum, range % 100 as industry,
    1 + range % 400 // 100 * 6 as weight,
    1 + floor(200 * uniform(range, 0))::int as employment,
    if(uniform(range, 2 * {t} + 2) < 0.2, null,
        round(employment * (8 + 8 * uniform(range, 1)) * (1 + {t} / 200 + uniform(range, 2 * {t} + 3) / 5), 1)
    ) as sales
from range(200000)
"""
_SPEC = """
survey = { name = "business", frequency = "monthly" }
input = { waves = "{wave}.csv", id = "business" }
design = { weight = "weight", strata = "stratum" }
impute = [{ variable = "sales", method = "movement", auxiliary = "employment", classes = "industry" }]
estimate = [{ name = "sales", statistic = "total", variable = "sales", by = "industry", changes = [1] }]
"""


def write(folder: Path) -> Path:
    db = duckdb.connect()
    db.execute("create macro uniform(n, salt) as (hash(hash(n * 64 + salt)) >> 11) / 2 ** 53")
    for t, wave in enumerate(WAVES):
        db.sql(_RETURNS.format(t=t)).write_csv(str(folder / f"{wave}.csv"))
    (spec := folder / "survey.toml").write_text(_SPEC)
    (folder / "yearly.toml").write_text(_SPEC.replace("[1]", "[1, 12]"))
    return spec
