"""A simulated monthly business survey, with missing returns, outliers and deaths. No figure in it is real."""

from pathlib import Path

import numpy as np

from surveymill.core import periods
from surveymill.examples.files import Line, bundled, write_csv

WAVES = periods.span("2025-01", "2026-03", "monthly")
_SEED, _MISSING, _CLOSES, _BOOMS = 2026, 0.15, 0.002, 0.004
# Each industry's monthly sales for one employee, in thousands, and the height of its December peak.
_INDUSTRIES = {"food": (16, 0.12), "clothing": (11, 0.4), "household": (14, 0.2)}
# Each size band's businesses, how many are sampled, and their range of employment.
_BANDS = {"small": (900, 45, 2, 10), "medium": (160, 32, 10, 50), "large": (14, 14, 50, 200)}


def write_example(folder: Path) -> tuple[Path, list[str]]:
    """Write the spec and its files. Return the spec's path, and the waves to release in turn."""
    rng = np.random.default_rng(_SEED)
    sample: list[Line] = []
    controls: list[Line] = []
    returns: list[list[Line]] = [[] for _ in WAVES]
    for industry, (rate, peak) in _INDUSTRIES.items():
        trend = [1.003**t * (1 + peak * wave.endswith("-12")) for t, wave in enumerate(WAVES)]
        employed = 0
        for band, (size, drawn, fewest, most) in _BANDS.items():
            staff = rng.integers(fewest, most, size)
            employed += staff.sum()
            for employment in staff[:drawn].tolist():
                name = f"R{len(sample) + 1:04d}"
                sample.append([name, industry, band, employment, size])
                usual = rate * employment * rng.lognormal(0, 0.25) * np.array(trend)
                _report(returns, name, usual.tolist(), rng)
        controls.append([industry, "employment", "", employed])
    first, sales, status = returns[-1][0]
    returns[-1][0] = [first, f"{sales}000", status]
    correction = [WAVES[-1], first, "sales", f"{sales}000", sales, "Reported in units instead of thousands"]
    write_csv(folder / "corrections.csv", "wave,id,column,old_value,value,reason", [correction])
    write_csv(folder / "sample.csv", "business,industry,size_band,employment,businesses", sample)
    write_csv(folder / "controls.csv", "industry,variable,level,total", controls)
    for wave, lines in zip(WAVES, returns, strict=True):
        write_csv(folder / "returns" / f"{wave}.csv", "business,sales,status", lines)
    (folder / "survey.toml").write_bytes(bundled("retail_sales.toml").read_bytes())
    return folder / "survey.toml", WAVES[-2:]


def _report(returns: list[list[Line]], name: str, usual: list[float], rng: np.random.Generator) -> None:
    closed = False
    for lines, expected in zip(returns, usual, strict=True):
        closed = closed or rng.random() < _CLOSES
        sales = round(expected * rng.lognormal(0, 0.08) * (6 if rng.random() < _BOOMS else 1))
        if closed:
            lines.append([name, "", "closed"])
        else:
            lines.append([name, "" if lines and rng.random() < _MISSING else sales, "trading"])
