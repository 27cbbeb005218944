"""Small simulated surveys, and a short way to estimate from them."""

import warnings

import numpy as np
import pandas as pd

import surveymill

CLUSTERED = {"weight": "w", "strata": "stratum", "clusters": ["psu"]}
TOTAL = {"name": "total", "statistic": "total", "variable": "y"}
MEAN = {"name": "mean", "statistic": "mean", "variable": "y"}


def sample(seed=0, strata=5, psus=4, rows=12):
    rng = np.random.default_rng(seed)
    size = strata * psus * rows
    psu = np.arange(size) // rows
    x = rng.lognormal(1, 0.4, size)
    return pd.DataFrame(
        {
            "id": np.arange(size),
            "stratum": psu // psus,
            "psu": psu % psus,
            "w": rng.uniform(10, 30, size),
            "sex": rng.choice(["f", "m"], size),
            "band": rng.choice(["a", "b", "c"], size),
            "x": x,
            "y": x * rng.lognormal(rng.normal(0, 0.2, strata * psus)[psu], 0.3),
            "status": rng.choice(["ok", "no", "out", "unknown"], size, p=[0.7, 0.2, 0.05, 0.05]),
        }
    )


def controls(*lines):
    return pd.DataFrame(lines, columns=["variable", "level", "total"])


def margins(data, **factors):
    """Controls on sex and band near the sample's own totals."""
    lines = []
    for variable in ("sex", "band"):
        totals = data.groupby(variable).w.sum()
        totals *= [factors.get(level, 1) for level in totals.index]
        lines += [(variable, level, total * data.w.sum() / totals.sum()) for level, total in totals.items()]
    return controls(*lines)


def spec(*estimates, **tables):
    return {"survey": {"name": "test"}, "design": CLUSTERED, "estimate": list(estimates or [TOTAL])} | tables


def estimate(data, *estimates, controls=None, wave="2025", **tables):
    if controls is not None:
        tables.setdefault("calibration", {})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return surveymill.estimate(spec(*estimates, **tables), wave, data=data, controls=controls)


def stacked(samples):
    """Many samples as one survey, in which each has its own strata and is a domain."""
    frames = [
        one.assign(draw=draw, stratum=f"{draw}/" + one.stratum.astype(str))
        for draw, one in enumerate(samples)
    ]
    return pd.concat(frames, ignore_index=True)
