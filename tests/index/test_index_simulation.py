"""The pseudo population, its sample design, and the example that is made from them."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from surveymill import estimate
from surveymill.examples.import_prices import write_example
from surveymill.index.population import Industry, draw_sample, inclusion_probabilities, pseudo_population


@pytest.mark.parametrize("changes", ["gamma", "gaussian"])
def test_price_changes_have_a_spike_at_zero_and_the_stated_size(changes):
    industry = Industry(changes=changes, no_change=0.7, rises=0.6, mean_change=0.02)
    population = pseudo_population(industry, 12, np.random.default_rng(1))
    steps = np.diff(np.log(population.prices), axis=0)
    moves = steps[np.abs(steps) > 1e-13]
    assert len(moves) / steps.size == pytest.approx(0.3, abs=0.01)
    assert (np.abs(moves).mean(), (moves > 0).mean()) == pytest.approx((0.02, 0.6), rel=0.03)
    assert (population.prices == pseudo_population(industry, 12, np.random.default_rng(1)).prices).all()


def test_an_items_share_of_its_company_rises_with_its_base_price():
    population = pseudo_population(Industry(), 0, np.random.default_rng(2))
    company, counts = population.company, np.bincount(population.company)

    def within_company(values):
        return values / (np.bincount(company, values) / counts)[company]

    assert np.corrcoef(within_company(population.value), within_company(population.prices[0]))[0, 1] > 0.8


def test_certainties_are_taken_out_in_turn():
    assert inclusion_probabilities(np.array([100.0, 40, 10, 10, 20]), 3).tolist() == [1, 1, 0.25, 0.25, 0.5]


def test_items_are_drawn_with_their_stated_probabilities():
    rng = np.random.default_rng(3)
    population = pseudo_population(Industry(companies=25), 0, rng)
    drawn, stated = np.zeros(len(population.value)), np.zeros(len(population.value))
    for _ in range(1500):
        sample = draw_sample(population, 8, 2, rng)
        assert len(set(population.company[sample.items])) == 8
        drawn[sample.items] += 1 / 1500
        stated[sample.items] = sample.p_company * sample.p_item
    assert sample.p_company.max() == 1
    assert drawn == pytest.approx(stated, abs=0.045)


@pytest.mark.filterwarnings("ignore:These")
def test_the_example_is_labelled_and_has_gaps_and_twelve_month_changes(tmp_path):
    spec, waves = write_example(tmp_path)
    assert "(simulated)" in spec.read_text()
    headline = estimate(spec, waves[0]).set_index(["domain", "measure"]).loc["code=all", "pct_12"]
    assert headline["se"] > 0
    assert 2 < headline["imputed_pct"] < 20


@pytest.mark.slow
def test_intervals_cover_across_a_rotation():
    script = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/rotation_coverage.py"))
    coverage = script["coverage"](1000)["coverage_pct"].groupby("method").mean()
    assert coverage.pop("adjusted-ratio-biased") > 97
    assert coverage.between(93, 97).all()
