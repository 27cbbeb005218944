"""Replicate methods against their definitions, and against the weights that they export."""

import io
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from surveys import CLUSTERED, MEAN, TOTAL, controls, estimate, margins, sample

from surveymill.cli import main
from surveymill.sampling import hadamard
from surveymill.survey.variance import replication

SPEC = """
[survey]
name = "test"
[input]
waves = "wave.parquet"
id = "id"
[design]
weight = "w"
strata = "stratum"
clusters = ["psu"]
[nonresponse]
status = "status"
respondents = ["ok"]
nonrespondents = ["no"]
ineligible = ["out"]
unknown_eligibility = ["unknown"]
classes = ["sex"]
[calibration]
controls = "controls.csv"
method = "raking"
[variance]
method = "{method}"
[[estimate]]
name = "mean"
statistic = "mean"
variable = "y"
"""


@pytest.mark.parametrize("order", [4, 8, 12, 16, 40, 80, 160])
def test_hadamard_rows_are_orthogonal(order):
    matrix = hadamard.entries(order, np.arange(order), np.arange(order)).astype(int)
    assert (matrix @ matrix.T == order * np.eye(order)).all()
    assert (matrix[0] == 1).all()


@pytest.mark.parametrize("fay", [0, 0.3])
def test_balanced_half_samples_equal_taylor_for_a_total(fay):
    data = sample(strata=23, psus=2, rows=2)
    assert estimate(data, variance={"method": "brr", "fay": fay}).se[0] == pytest.approx(estimate(data).se[0])


def test_successive_differences_equal_the_circular_sum_of_squares():
    data = sample(strata=3, psus=20, rows=1).assign(N=50)
    design = {"weight": "w", "strata": "stratum", "population_size": "N"}
    found = estimate(data, design=design, variance={"method": "successive-differences", "order": "x"})
    ordered = data.sort_values("x").assign(z=lambda rows: rows.w * rows.y)
    squares = sum(((z - np.roll(z, 1)) ** 2).sum() for _, z in ordered.groupby("stratum").z)
    assert found.se[0] ** 2 == pytest.approx((1 - 20 / 50) * squares / 2)


def test_group_jackknife_with_a_group_for_each_psu_is_the_jackknife():
    data = sample(strata=1, psus=15)
    grouped = estimate(data, MEAN, variance={"method": "group-jackknife", "groups": 15})
    assert grouped.se[0] == pytest.approx(estimate(data, MEAN, variance={"method": "jackknife"}).se[0])


def test_group_jackknife_is_unbiased_for_strata_smaller_than_the_number_of_groups():
    data = sample(strata=4, psus=2)
    found = estimate(data, variance={"method": "group-jackknife", "groups": 8})
    assert found.se[0] == pytest.approx(estimate(data).se[0])


def test_bootstrap_follows_its_seed_and_tends_to_taylor():
    data = sample().assign(N=8)
    design = {"weight": "w", "strata": "stratum", "clusters": "psu", "population_size": "N"}
    first, again, other = (
        estimate(data, design=design, variance={"method": "bootstrap", "replicates": 3000, "seed": seed}).se[
            0
        ]
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert [first, other] == pytest.approx([estimate(data, design=design).se[0]] * 2, rel=0.04)


def test_undefined_replicates_are_counted():
    data = sample()
    found = estimate(data, MEAN | {"where": "stratum = 0 and psu = 0"}, variance={"method": "jackknife"})
    assert "undefined in 1 of 20 replicates" in found.note[0]


def test_replicates_say_that_they_miss_later_stages():
    data = sample().assign(N1=8, N2=40)
    design = {"strata": "stratum", "clusters": ["psu", "id"], "population_size": ["N1", "N2"]}
    assert "later stages" in estimate(data, TOTAL, design=design, variance={"method": "jackknife"}).note[0]


@pytest.mark.parametrize("method", ["jackknife", "bootstrap", "group-jackknife", "successive-differences"])
def test_exported_weights_meet_the_controls_and_give_the_published_error(method, tmp_path, capsys):
    data = sample(4, rows=20)
    data.to_parquet(tmp_path / "wave.parquet")
    controls = margins(data, f=1.05, a=0.9)
    controls.to_csv(tmp_path / "controls.csv", index=False)
    (spec := tmp_path / "survey.toml").write_text(SPEC.format(method=method))
    assert (
        main(["weights", str(spec), "--wave", "2025", "--output", str(tmp_path / "w.csv"), "--replicates"])
        == 0
    )
    assert "kish_design_effect" in capsys.readouterr().out
    assert main(["estimate", str(spec), "--wave", "2025", "--format", "json"]) == 0
    (published,) = pd.read_json(io.StringIO(capsys.readouterr().out), precise_float=True).itertuples()

    weights, scales = pd.read_csv(tmp_path / "w.csv"), pd.read_csv(tmp_path / "w-scales.csv")
    steps = weights.design_weight * weights.nonresponse_factor * weights.calibration_factor
    assert list(weights.final_weight) == pytest.approx(list(steps))
    columns = weights[["final_weight", *scales.column]]
    assert np.allclose(columns[data.sex == "f"].sum(), controls.total[0])
    assert not columns[data.status != "ok"].to_numpy().any()
    means = data.y.to_numpy() @ columns.to_numpy() / columns.sum().to_numpy()
    assert published.estimate == pytest.approx(means[0])
    assert published.se**2 == pytest.approx(scales.scale @ (means[1:] - means[0]) ** 2)


@pytest.mark.parametrize("calibrated", [False, True])
def test_the_closed_form_jackknife_equals_deleting_each_psu(calibrated, monkeypatch):
    data = sample(5, psus=30, rows=1 if calibrated else 3).query("stratum > 0 or psu == 0")
    data = data.assign(
        p=np.where(data.psu == 3, 1, 0.2), cell=np.where(data.psu + data.stratum == 33, "alone", data.band)
    )
    data.loc[data.psu == 5, "w"] = 0
    estimates = [
        TOTAL | {"by": "cell"},
        MEAN | {"by": "cell"},
        {"name": "share", "statistic": "proportion", "variable": "band", "by": "sex"},
        {"name": "model", "statistic": "regression", "variable": "y", "predictors": "x", "by": "sex"},
    ]
    tables = {
        "design": CLUSTERED | {"probability": "p", "lonely_psu": "adjust"},
        "variance": {"method": "jackknife"},
    }
    if calibrated:
        tables["controls"] = pd.concat([margins(data, f=1.1), controls(("x", None, 1.05 * data.w @ data.x))])
        tables["calibration"] = {"residual_variance": "x"}
    formed = estimate(data, *estimates, **tables)
    monkeypatch.setattr(replication, "CLOSED_FORM_WORK", 0)
    monkeypatch.setattr(replication, "deletion_sums", spy := Mock(wraps=replication.deletion_sums))
    pd.testing.assert_frame_equal(estimate(data, *estimates, **tables), formed, rtol=1e-9)
    assert spy.call_count == len(estimates)
    assert formed.note.str.contains("undefined in 1 of").sum() == 1
