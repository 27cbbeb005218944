"""Studies, run without Prefect, against direct calculations."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from paper_surveys import population

from surveymill.core.errors import InputError
from surveymill.study import scenario
from surveymill.study.measures import Performance

TOTAL = {"name": "total", "statistic": "total", "variable": "y"}
SIMPLE = {"type": "simple", "size": 3}
UNITS = population(sizes=(5, 4))


def test_an_enumeration_gives_every_measure_as_the_formulas_do_with_negative_variances_counted(studied):
    units = pd.DataFrame(
        {"x": [1, 9, 10, 10.5, 11, 10, 9.5, 10.2, 19], "y": [2, 20, 21, 20, 23, 19, 18, 22, 60]}
    )
    linear = {"method": "wider-class", "family": "linear", "alpha": 0, "beta": 2}
    variances = [{"method": "low-level"}, linear | {"normal": True}]
    greg = TOTAL | {"auxiliary": "x", "calibration": {"totals": "x"}, "variances": variances}
    found = studied(units, SIMPLE, greg)

    x, y = (units[name].to_numpy()[list(itertools.combinations(range(9), 3))] for name in "xy")
    squares = (x * x).sum(axis=1, keepdims=True)
    w = 3 + x / squares * (units.x.sum() - 3 * x.sum(axis=1, keepdims=True))
    error, a = (w * y).sum(axis=1) - units.y.sum(), w * (y - x * (x * y).sum(axis=1, keepdims=True) / squares)
    low, textbook = 2 * a.var(axis=1, ddof=1), 18 * (a / w).var(axis=1, ddof=1)
    wider = textbook * (1 + 2 * (units.x.var() / x.var(axis=1, ddof=1) - 1))
    both, target = np.array([low, wider]), (error**2).mean()
    margin = np.array([[4.302652729911275], [1.959963984540054]]) * np.sqrt(np.where(both < 0, np.nan, both))
    mse = ((both - target) ** 2).mean(axis=1)
    se = np.sqrt(np.where(both < 0, np.nan, both))
    of_se = np.nanmean((se - np.sqrt(target)) ** 2, axis=1)
    expected = {
        "sd_mse": of_se,
        "sd_variance_pct": 100 * np.nanvar(se, axis=1) / of_se,
        "sd_squared_bias_pct": 100 - 100 * np.nanvar(se, axis=1) / of_se,
        "sd_cv_pct": 100 * np.sqrt(of_se) / np.nanmean(se, axis=1),
        "samples": 84,
        "relative_bias_pct": 100 * (both.mean(axis=1) / target - 1),
        "mse": mse,
        "mse_se": 0,
        "efficiency_pct": 100 * mse[0] / mse,
        "coverage_pct": 100 * (np.abs(error) <= margin).mean(axis=1),
        "interval_length": 2 * np.nanmean(margin, axis=1),
        "negative_pct": 100 * (both < 0).mean(axis=1),
        "estimate_rrmse_pct": 100 * np.sqrt(target) / units.y.sum(),
        "worst_error_pct": 100 * np.abs(error).max() / units.y.sum(),
    }
    for column, values in expected.items():
        np.testing.assert_allclose(found[column], values, err_msg=column)
    assert found.negative_pct[1] > 0


def test_unbiased_estimators_show_no_bias_in_a_two_stage_enumeration(studied):
    units = population(sizes=(9,)).assign(
        town=lambda u: u.id // 3, kind=lambda u: np.where(u.id % 3, "a", "b")
    )
    found = studied(
        units,
        {"type": "two-stage", "cluster": "town", "size": 2, "units": 2},
        TOTAL,
        TOTAL | {"name": "by", "by": "kind"},
    )
    assert list(found.domain) == ["", "kind=a", "kind=b"]
    np.testing.assert_allclose(found[["estimate_bias_pct", "relative_bias_pct"]][:2], 0, atol=1e-9)
    assert list(found.no_estimate) == [0, 0, 3]  # the samples that miss the smaller domain


def test_unequal_sample_probabilities_weight_an_enumeration(studied):
    jackknife = TOTAL | {"variances": {"method": "jackknife", "fpc": False}}
    units = UNITS.assign(size=np.linspace(1, 3, 9))
    (found,) = studied(units, {"type": "sampford", "measure": "size", "size": 3}, jackknife).itertuples()
    p = units["size"] / units["size"].sum()
    with_replacement = p @ (units.y / p - units.y.sum()) ** 2 / 3
    assert found.estimate_bias_pct == pytest.approx(0, abs=1e-9)
    assert found.bias == pytest.approx(
        3 / 2 * (with_replacement - found.target)
    )  # Arnab and Arcos, Theorem 3.1


def test_samples_that_cannot_be_calibrated_are_counted_and_the_others_estimated(studied):
    (found,) = studied(
        UNITS, SIMPLE, TOTAL | {"calibration": {"totals": "x", "bounds": [0.8, 1.25]}}
    ).itertuples()
    needed = np.array([UNITS.x.sum() / (3 * sum(x)) for x in itertools.combinations(UNITS.x, 3)])
    infeasible = ((needed < 0.8) | (needed > 1.25)).sum()
    assert 0 < found.no_estimate == infeasible < 84
    assert found.note.startswith(f"{infeasible} samples refused") and found.coverage_pct > 0


def test_any_other_refusal_costs_only_the_samples_that_cause_it(planned):
    (batch,) = planned(UNITS, SIMPLE, TOTAL).batches

    class Choosy(type(batch.trials[0])):
        def estimate(self, samples):
            if any(set(rows) == {0, 1, 2} for rows in samples.rows.reshape(-1, 3)):
                raise InputError("No good: rows 0, 1 and 2.")
            return super().estimate(samples)

    (expected,) = batch.run().values.values()
    batch.trials = [Choosy(**vars(batch.trials[0]))]
    outcome = batch.run()
    (values,) = outcome.values.values()
    assert np.isnan(values[:, 0]).all() and outcome.refusals == {("total", "taylor"): {"No good": 1}}
    np.testing.assert_allclose(values[:, 1:], expected[:, 1:])


def test_results_depend_on_neither_the_order_of_batches_nor_the_other_estimates(planned, monkeypatch):
    monkeypatch.setattr(scenario, "_MOST_SAMPLES_A_BATCH", 20)
    units, design = population(), {"type": "stratified", "strata": "stratum", "size": 4}
    separate = TOTAL | {"name": "mean", "statistic": "separate-regression", "auxiliary": "x"}
    alone = planned(units, design, TOTAL, samples=40)
    beside = planned(units, design, TOTAL, separate | {"variances": {"method": "textbook"}}, samples=40)
    backwards = [pickle.loads(pickle.dumps(batch)).run() for batch in reversed(beside.batches)]
    total, mean = beside.report(backwards[::-1]).lines
    assert total == pytest.approx(alone.report([batch.run() for batch in alone.batches]).lines[0])
    assert mean["truth"] == pytest.approx(units.y.mean())
    assert not np.array_equal(*(batch.samples().rows for batch in alone.batches))


def test_monte_carlo_errors_match_the_spread_of_repeated_studies():
    rng, found = np.random.default_rng(0), []
    for _ in range(300):
        samples = rng.normal(5, 1, (400, 6))
        estimate, judged = samples.mean(axis=1), []
        for variance in (samples.var(axis=1, ddof=1) / 6, samples.var(axis=1) / 9):
            margin, other = 2 * np.sqrt(variance), np.zeros(400)
            values = np.array([estimate, variance, estimate - margin, estimate + margin, other, other])
            judged.append(Performance(values, np.ones(400), 5, True))
        found.append(judged[1].measures(judged[0]))
    for name in (
        "relative_bias_pct",
        "mse",
        "efficiency_pct",
        "coverage_pct",
        "interval_length",
        "estimate_rrmse_pct",
        "sd_mse",
        "sd_variance_pct",
        "sd_cv_pct",
    ):
        spread = np.std([one[name].value for one in found])
        assert np.mean([one[name].error for one in found]) == pytest.approx(spread, rel=0.15), name


def test_an_error_that_rests_on_one_sample_is_doubted():
    estimate, variance = np.random.default_rng(1).normal(5, 1, (2, 400))
    for last, doubts in ((5, 0), (100, 1)):
        values = np.array([estimate, np.append(variance[1:], last), *np.zeros((4, 400))])
        assert len(Performance(values, np.ones(400), 5, True).doubts()) == doubts


def test_an_index_is_studied_on_the_populations_own_prices(studied):
    items = UNITS.assign(base=1.0, before=UNITS.x, now=UNITS.x * (1 + UNITS.id / 50))
    index = {"name": "prices", "value": "y", "prices": ["base", "before", "now"]}
    (found,) = studied(items, SIMPLE, index=index).itertuples()

    def change(rows):
        return 100 * (rows.y @ rows.now / (rows.y @ rows.before) - 1)

    errors = [change(items.loc[list(rows)]) - change(items) for rows in itertools.combinations(range(9), 3)]
    assert (found.truth, found.target) == pytest.approx((change(items), np.mean(np.square(errors))))


@pytest.mark.parametrize(
    ("reason", "design", "keys"),
    [
        ("has only 9 to draw from", SIMPLE | {"size": 10}, {}),
        ('"00" is written "0"', {"type": "stratified", "strata": "stratum", "size": {"00": 2, "1": 2}}, {}),
        ("needs units or unit_fraction", {"type": "two-stage", "cluster": "stratum", "size": 2}, {}),
        ("must be positive", {"type": "sampford", "measure": "id", "size": 2}, {}),
        ("Name it in auxiliary", SIMPLE, {"variances": {"method": "higher-level"}}),
        (r"are refused(.|\n)*Add \[calibration\]", SIMPLE, {"variances": {"method": "low-level"}}),
        ("or set population.where", SIMPLE, {"variable": "gaps", "variances": {"method": "low-level"}}),
        ("Give each its own label", SIMPLE, {"variances": [{}, {}]}),
    ],
)
def test_what_cannot_be_studied_is_refused_before_any_batch(planned, reason, design, keys):
    with pytest.raises(InputError, match=reason):
        planned(UNITS.assign(gaps=UNITS.y.mask(UNITS.id == 3)), design, TOTAL | keys)
