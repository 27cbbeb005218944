"""Supplied replicates that are summed in one pass give the rows that they give when each row is a unit."""

import numpy as np
import pandas as pd
import pytest

import surveymill
from surveymill.core import database
from surveymill.survey import wave

ESTIMATES = [
    {"statistic": "total", "variable": "y", "by": "area", "changes": [1]},
    {"statistic": "mean", "variable": "y", "by": ["area", "sex"], "margins": True, "averages": [2]},
    {"statistic": "mean", "variable": "x", "by": "area", "compare": {"area": "a0"}, "where": "y > 1"},
    {"statistic": "ratio", "variable": "y", "denominator": "x", "by": "area", "deff": True},
    {"statistic": "proportion", "variable": "sex", "by": "area", "changes": [1]},
    {"statistic": "quantile", "variable": "y", "probabilities": [0.75, 0.25], "by": "area", "changes": [1]},
    {"statistic": "gini", "variable": "y", "by": "area"},
    {"statistic": "regression", "variable": "y", "predictors": ["x"], "by": "sex"},
    {"statistic": "logistic", "variable": "sex", "predictors": ["x"]},
]


def sample(seed, replicates=8):
    """With gaps, and areas of one row, of one PSU, of equal values and of rows that no replicate moves."""
    rng, rows = np.random.default_rng(seed), 200
    frame = pd.DataFrame(
        {"id": range(rows), "psu": rng.integers(40, size=rows), "sex": rng.integers(2, size=rows)}
    )
    frame = frame.assign(
        w=rng.integers(1, 50, rows), x=rng.uniform(1, 2, rows), y=rng.lognormal(1, 1, rows).round(1)
    )
    frame = frame.assign(area=[f"a{code}" for code in rng.integers(4, size=rows)], stratum=frame.psu % 3)
    frame.loc[frame.psu == 1, "area"], frame.loc[frame.psu == 2, "area"] = "one PSU", "certain"
    frame.loc[frame.psu.isin([3, 4]), ["area", "y", "sex"]] = "alike", 5.0, 1
    frame.loc[0, "area"], frame.loc[1:6, "y"], frame.loc[7:9, "area"], frame.loc[10, "w"] = (
        "one row",
        None,
        None,
        0,
    )
    factors = rng.choice([0.5, 1.5, 1.25], (40, replicates))
    factors[2] = 1
    return frame.assign(**{f"r{k}": frame.w * factors[frame.psu, k] for k in range(replicates)})


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("design", "variance", "earlier_replicates"),
    [
        ({}, {}, 8),
        ({"strata": "stratum"}, {"centre": "mean"}, 8),
        ({"strata": "stratum", "clusters": "psu"}, {"factors": True}, 8),
        ({}, {}, 6),
    ],
)
def test_streaming_changes_no_figure_flag_or_note(monkeypatch, design, variance, earlier_replicates):
    spec = {
        "survey": {"name": "streamed"},
        "input": {"id": "id"},
        "design": {"weight": "w", **design},
        "variance": {"method": "supplied", "columns": r"r\d", "scale": 0.5, **variance},
        "estimate": [{"name": f"e{place}", **one} for place, one in enumerate(ESTIMATES)],
    }
    data = {"2024": sample(1, earlier_replicates), "2025": sample(2)}
    monkeypatch.setattr(database, "_BATCH_ROWS", 64)
    streamed = surveymill.estimate(spec, 2025, data=data)
    monkeypatch.setattr(wave, "_can_stream", lambda *_: False)
    pd.testing.assert_frame_equal(streamed, surveymill.estimate(spec, 2025, data=data), rtol=1e-8, atol=1e-9)
    assert (
        streamed.note.str.contains("in one PSU").any()
        and streamed.note.str.contains("only equal values").any()
    )
