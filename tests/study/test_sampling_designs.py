"""Samples are drawn, and listed, with the probabilities that their design declares."""

from collections import Counter

import numpy as np
import pytest
from paper_surveys import sampford_samples

from surveymill.sampling.selection import Sampford
from surveymill.study.sampler import Sampler
from surveymill.study.spec import Sampling
from surveymill.study.tables import MemoryTable

POPULATION = MemoryTable("units").plus(
    {
        "region": np.array(list("abababababab"), dtype=object),
        "town": np.array([0, 1, 2, 3, 0, 1, 2, 4, 0, 3, 2, 4]),
        "size": np.array([1, 2, 3, 4, 2, 1, 40, 3, 2, 5, 4, 1.0]),
    }
)
DESIGNS = [
    {"type": "simple", "size": 2},
    {"type": "stratified", "strata": ["region"], "size": {"a": 1, "b": 5}},
    {"type": "two-stage", "cluster": "town", "size": 2, "units": 2},
    {"type": "systematic-pps", "measure": "size", "size": 4},
    {"type": "systematic-pps", "measure": "size", "size": 2, "order": "size", "strata": ["region"]},
    {"type": "sampford", "measure": "size", "size": 3},
    {"type": "sampford", "cluster": "town", "size": 3, "unit_fraction": 0.5},
]


def as_sets(samples):
    return [frozenset(rows) for rows in np.split(samples.rows, np.flatnonzero(np.diff(samples.sample)) + 1)]


@pytest.mark.parametrize("design", DESIGNS)
def test_the_listed_samples_give_each_unit_its_probability_and_draws_follow_them(design):
    sampler = Sampler(POPULATION, Sampling(**design))
    every = sampler.every(10_000)
    included = np.bincount(every.rows, every.weight[every.sample])
    np.testing.assert_allclose(
        included, (sampler.probability * sampler.taken / sampler.psu_rows)[sampler.psu]
    )
    assert sampler.every(len(every) - 1) is None

    times = Counter(as_sets(sampler.draw(10_000, np.random.default_rng(0))))
    observed, expected = np.array([times[one] for one in as_sets(every)]), 10_000 * every.weight
    assert observed.sum() == 10_000
    assert ((observed - expected) ** 2 / expected).sum() < len(every) + 5 * np.sqrt(2 * len(every))


def test_sampford_samples_have_the_probabilities_of_his_own_procedure():
    pi = np.array([0.1, 0.9, 0.35, 0.65, 0.4, 0.6])
    np.testing.assert_allclose(Sampford(pi, 3).every(100)[1], sampford_samples(pi)[1])


def test_sampford_draws_a_sample_too_large_for_rejection():
    pi = np.tile([0.1, 0.9], 400)
    samples = Sampford(pi, 400).draw(50, np.random.default_rng(0))
    assert (np.diff(samples) > 0).all()
    assert (samples % 2).mean() == pytest.approx(0.9, abs=0.01)


def test_a_random_order_keeps_the_probabilities_and_cannot_be_listed():
    sampler = Sampler(POPULATION, Sampling(type="systematic-pps", measure="size", size=4, order="random"))
    included = np.bincount(sampler.draw(3000, np.random.default_rng(0)).rows) / 3000
    np.testing.assert_allclose(included, sampler.probability, atol=0.03)
    assert sampler.every(10_000) is None
