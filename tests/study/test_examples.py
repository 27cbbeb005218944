"""The shipped studies, and the figures of the papers that they give."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from paper_surveys import population

from surveymill.cli import main
from surveymill.spec.variance import Variance
from surveymill.study.chart import chart
from surveymill.study.formulas import LAMBDAS, bias_and_mse
from surveymill.study.report import Report, line
from surveymill.study.scenario import Study
from surveymill.study.spec import load_study

EXAMPLES = Path(__file__).parents[2] / "examples" / "studies"


def run(spec):
    study = Study(spec, EXAMPLES)
    return pd.DataFrame(study.report([batch.run() for batch in study.batches]).lines)


def test_gupta_and_shabbirs_table_1_with_and_without_the_stratum_factors():
    spec = load_study(EXAMPLES / "separate-regression.toml")
    printed = run(spec)
    expected = [100, 128.46, 164.43, 100, 151.58, 169.76, 100, 111.97, 136.55]
    np.testing.assert_allclose(printed.efficiency_pct, expected, atol=0.006)
    assert list(printed.population[printed.note != ""].unique()) == ["2 cane"]
    weighted = run(spec.model_copy(update={"study": spec.study.model_copy(update={"stratum_factors": True})}))
    np.testing.assert_allclose(weighted.efficiency_pct[-2:], [104.506, 127.739], atol=0.0006)


def test_the_large_sample_formulas_agree_with_a_simulation():
    rng, n, (k1, k2, a, b) = np.random.default_rng(0), 200, (3, 1.5, 1, 0.02)
    x = rng.beta(2, 4, 2000) + 0.2
    y = x + x * rng.uniform(-1, 1, 2000)
    u, v = (x - x.mean()) / x.std(), (y - y.mean()) / y.std()
    moments = {f"lambda_{p}{q}": np.mean(v ** int(p) * u ** int(q)) for p, q in LAMBDAS}
    moments |= {"correlation": np.mean(u * v), "mean_x": x.mean(), "cv_x": x.std() / x.mean()}
    bias, mse = bias_and_mse(moments, Variance(method="gupta-shabbir", k1=k1, k2=k2, a=a, b=b))

    drawn = rng.integers(2000, size=(20_000, n))
    dx, dy = (one[drawn] - one[drawn].mean(axis=1, keepdims=True) for one in (x, y))
    xx, xy, yy = ((one * other).sum(axis=1) / (n - 1) for one, other in ((dx, dx), (dx, dy), (dy, dy)))
    factor = ((x.mean() + a) / (x[drawn].mean(axis=1) + a)) ** k1 * ((x.var() + b) / (xx + b)) ** k2
    error = (yy - xy**2 / xx) * factor / y.var() - (1 - moments["correlation"] ** 2)
    assert n * error.mean() == pytest.approx(bias, abs=3 * n * error.std() / np.sqrt(len(error)))
    assert n * np.mean(error**2) == pytest.approx(mse, rel=0.05)


def test_the_formulas_take_their_moments_from_a_population_file(studied):
    units, design = population(), {"type": "stratified", "strata": "stratum", "size": 10}
    variances = [{"method": method} for method in ("textbook", "wu", "gupta-shabbir")]
    mean = {"name": "mean", "statistic": "separate-regression", "variable": "y", "auxiliary": "x"}
    found = studied(units, design, mean | {"variances": variances}, samples="formulas")
    strata = [rows for _, rows in units.groupby("stratum")]
    target = sum((len(s) / len(units)) ** 2 * s.y.var() * (1 - s.x.corr(s.y) ** 2) / 10 for s in strata)
    assert found.target[0] == pytest.approx(target)
    assert 100 < found.efficiency_pct[1] < found.efficiency_pct[2]


def test_every_example_is_a_valid_spec():
    assert len([load_study(path) for path in EXAMPLES.glob("*.toml")]) == 6


def test_the_chart_keeps_names_as_text_and_copes_with_missing_figures():
    name = "<script>&\x01"
    lines = [line(estimate=name, variance="a", basis="simulation", coverage_pct=90.0), line(variance="b")]
    picture = ElementTree.fromstring(chart(Report(name, 0.95, lines)))
    assert "<script>& " in [element.text for element in picture]
    assert len(picture.findall("{*}circle")) == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["normal", "sampford", "mu284", "price-index"])
def test_an_example_estimates_from_every_sample(name):
    found = run(load_study(EXAMPLES / f"{name}.toml", samples=30))
    assert (found.no_estimate == 0).all() and (found.interval_length > 0).all()


@pytest.mark.slow
def test_the_command_enumerates_the_samples_of_five_blocks(prefect, tmp_path, capsys):
    text = (
        (EXAMPLES / "blocks.toml")
        .read_text(encoding="utf-8")
        .replace("data/", f"{EXAMPLES.as_posix()}/data/")
    )
    for size in (6, 7):
        text = text.replace(f'[[design]]\ntype = "simple"\nsize = {size}\n', "")
    (tmp_path / "five.toml").write_text(text, encoding="utf-8")
    assert main(["study", str(tmp_path / "five.toml"), "--output", str(tmp_path), "--format", "json"]) == 0
    found = pd.DataFrame(json.loads(capsys.readouterr().out)).loc[[0, 1, 3, 4]]
    np.testing.assert_allclose(found.bias, [-211.32, 217.02, -295.28, -64.15], atol=0.005)
    np.testing.assert_allclose(found.efficiency_pct, [100, 25.59, 100, 60.50], atol=0.005)
    np.testing.assert_allclose(found.coverage_pct, [92.6, 94.8, 91.7, 95.1], atol=0.05)
    assert len(pd.read_csv(tmp_path / "study.csv")) == 6 and ElementTree.parse(tmp_path / "study.svg")
