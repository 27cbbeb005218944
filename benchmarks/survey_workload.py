"""Write a simulated household survey, with its controls and a spec, in the shapes that the benchmarks use."""

from dataclasses import dataclass
from pathlib import Path

import duckdb

WAVE = "2025"
VARIABLES = [f"y{number}" for number in range(1, 6)]
STRATA, PSUS = 200, 4000

# A hash of the row and a salt stands in for random numbers, so any size is written in bounded memory.
_WAVE = """
with people as (
    select range as person, floor(uniform(range, 1) * {psus})::bigint as psu,
        floor(uniform(range, 2) * 24)::bigint as agesex
    from range({rows})
)
select
    psu // {psus_a_stratum} as stratum, psu, 50 + 100 * uniform(person, 3) as weight,
    psu // {psus_a_stratum} % 50 as region, agesex, floor(uniform(person, 4) * 5)::bigint as tenure,
    floor(uniform(person, 5) * {domains})::bigint as industry, {extra} {variables}
from people
"""
_EXTRA = {
    "district": "floor(uniform(person, 6) * 1921)::bigint as district,",
    "income": "exp(0.5 * normal(person, 7)) as income, 18 + 60 * uniform(person, 8) as age,",
}


@dataclass(frozen=True)
class Shape:
    rows: int
    statistic: str = "total"
    by: str = "industry"
    domains: int = 500
    clustered: bool = True
    calibration: str | None = "linear"
    more_controls: str | None = None  # "district" makes 2,000 controls; "income" adds two numeric ones
    variance: str = 'method = "taylor"'


def write(folder: Path, shape: Shape) -> Path:
    """Write the files, and return the spec."""
    folder.mkdir(parents=True, exist_ok=True)
    db = duckdb.connect()
    db.execute("set enable_progress_bar = false")
    db.execute("create macro uniform(n, salt) as (hash(hash(n * 64 + salt)) >> 11) / 2 ** 53")
    db.execute(
        "create macro normal(n, s) as sqrt(-2 * ln(1 - uniform(n, s))) * cos(2 * pi() * uniform(n, s + 32))"
    )
    variables = (
        f"exp(3 + 0.3 * normal(psu, 9) + agesex / 24 + 0.8 * normal(person, {10 + number})) as {name}"
        for number, name in enumerate(VARIABLES)
    )
    select = _WAVE.format(
        rows=shape.rows,
        psus=PSUS,
        psus_a_stratum=PSUS // STRATA,
        domains=shape.domains,
        extra=_EXTRA.get(shape.more_controls or "", ""),
        variables=", ".join(variables),
    )
    db.sql(select).write_parquet(str(folder / f"{WAVE}.parquet"))
    db.read_parquet(str(folder / f"{WAVE}.parquet")).create_view("wave")
    db.sql(_controls(shape)).write_csv(str(folder / "controls.csv"))
    (spec := folder / "survey.toml").write_text(_spec(shape))
    return spec


def _controls(shape: Shape) -> str:
    """Each category's total is up to a tenth away from the sample's, and every margin has the same sum."""
    margins = ["region", "agesex", "tenure", *["district"] * (shape.more_controls == "district")]
    selects = [
        f"""select '{margin}' as variable, level, moved * sum(weight) over () / sum(moved) over () as total
        from (select {margin} as level, sum(weight) as weight,
            sum(weight) * (0.9 + 0.2 * uniform(level, {20 + salt})) as moved from wave group by level)"""
        for salt, margin in enumerate(margins)
    ]
    if shape.more_controls == "income":
        selects += [
            f"select '{name}', null, 1.01 * sum(weight * {name}) from wave" for name in ("income", "age")
        ]
    return " union all ".join(selects) + " order by variable, level"


def _spec(shape: Shape) -> str:
    lines = ["[survey]", 'name = "benchmark"', "[input]", 'waves = "{wave}.parquet"']
    lines += [
        "[design]",
        'weight = "weight"',
        'strata = "stratum"',
        *['clusters = ["psu"]'] * shape.clustered,
    ]
    if shape.calibration:
        lines += ["[calibration]", 'controls = "controls.csv"', f'method = "{shape.calibration}"']
    lines += ["[variance]", shape.variance]
    for name in VARIABLES:
        lines += ["[[estimate]]", f'name = "{name}"', f'statistic = "{shape.statistic}"']
        lines += [f'variable = "{name}"', f'by = ["{shape.by}"]']
    return "\n".join(lines) + "\n"
