"""Toftness's pseudo population of companies and items (section 2), and his design for sampling from it.

The paper gives its models but not their parameters, so the defaults here are our own.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from surveymill.core.arrays import Floats, Ints
from surveymill.sampling.design import CERTAIN


@dataclass(frozen=True)
class Industry:
    """The parameters of one stratum of the pseudo population."""

    companies: int = 1000
    products: int = 12  # the detailed product areas
    items_per_company: float = 6
    mean_price: float = 100
    price_sd: float = 25
    size_shape: float = 0.5  # of the gamma distribution of companies' trade; a lower one is more skewed
    changes: Literal["gamma", "gaussian"] = "gamma"
    no_change: float = 0.6  # the spike: the chance that a price stays as it is for a month
    rises: float = 0.55  # the share of the other changes that are upward
    mean_change: float = 0.03  # the mean size of a change, in logs
    company_effect: float = 0  # the chance that an item follows its company's change; the paper has none


@dataclass(frozen=True)
class Population:
    """An entry for each item, in the order of the companies."""

    company: Ints
    product: Ints
    value: Floats  # the base-period weight x
    prices: Floats  # months × items, from the base

    def level(self, t: int) -> float:
        return float(100 * self.value @ (self.prices[t] / self.prices[0]) / self.value.sum())

    def change(self, t: int, lag: int) -> float:
        """The true change of the Laspeyres index, in percent."""
        return 100 * (self.level(t) / self.level(t - lag) - 1)


@dataclass(frozen=True)
class Sample:
    """An entry for each sampled item."""

    items: Ints  # its place in the population
    p_company: Floats
    p_item: Floats  # given its company


def pseudo_population(industry: Industry, months: int, rng: np.random.Generator) -> Population:
    """An industry's items, with their prices in the base month and in `months` more."""
    counts = rng.geometric(1 / industry.items_per_company, industry.companies)
    company = np.repeat(np.arange(industry.companies), counts)
    frequency = 1 / np.arange(1, industry.products + 1)
    product = rng.choice(industry.products, len(company), p=frequency / frequency.sum())
    base = np.maximum(
        rng.normal(industry.mean_price, industry.price_sd, len(company)), industry.mean_price / 20
    )
    trade = rng.gamma(industry.size_shape, 1000 / industry.size_shape, industry.companies) + 1
    shares = [_fisher_shares(prices, rng) for prices in np.split(base, np.cumsum(counts)[:-1])]

    own = _log_changes(industry, (months, len(company)), rng)
    common = _log_changes(industry, (months, industry.companies), rng)[:, company]
    changes = np.where(rng.random(own.shape) < industry.company_effect, common, own)
    prices = base * np.exp(np.cumsum(np.vstack([np.zeros(len(company)), changes]), axis=0))
    return Population(company, product, trade[company] * np.concatenate(shares), prices)


def _fisher_shares(prices: Floats, rng: np.random.Generator) -> Floats:
    """Shephard's lemma on the unit cost function √(p'Bp) gives the shares p (Bp) / p'Bp."""
    coefficients = rng.random((len(prices), len(prices)))
    spent = prices * ((coefficients + coefficients.T) @ prices)
    return np.asarray(spent / spent.sum())


def _log_changes(industry: Industry, shape: tuple[int, int], rng: np.random.Generator) -> Floats:
    """A spike at zero, with a gamma or a half-Gaussian distribution on each side of it."""
    if industry.changes == "gamma":
        size = rng.gamma(0.8, industry.mean_change / 0.8, shape)
    else:
        size = np.abs(rng.normal(0, industry.mean_change * np.sqrt(np.pi / 2), shape))
    sign = np.where(rng.random(shape) < industry.rises, 1, -1)
    return np.asarray(size * sign * (rng.random(shape) >= industry.no_change))


def inclusion_probabilities(sizes: Floats, n: int) -> Floats:
    """Proportional to size. A company that would reach 1 is a certainty, and the rest share again."""
    if not 0 < n <= len(sizes):
        raise ValueError(f"Cannot draw {n} of {len(sizes)} companies.")
    certain = np.zeros(len(sizes), dtype=bool)
    while not certain.all():
        probability = np.where(certain, 1, (n - certain.sum()) * sizes / sizes[~certain].sum())
        if not (probability[~certain] >= CERTAIN).any():
            return probability
        certain = probability >= CERTAIN
    return np.ones(len(sizes))


def draw_sample(population: Population, companies: int, items: int, rng: np.random.Generator) -> Sample:
    """Systematic PPS of companies by descending size, then up to `items` of each one's at random."""
    counts = np.bincount(population.company)
    sizes = np.asarray(np.bincount(population.company, population.value), float)
    probability = inclusion_probabilities(sizes, companies)
    order = np.argsort(-sizes, kind="stable")
    places = np.searchsorted(np.cumsum(probability[order]), rng.random() + np.arange(companies), side="right")
    chosen = np.sort(order[np.minimum(places, len(order) - 1)])

    starts, taken = np.cumsum(counts) - counts, np.minimum(counts, items)
    drawn = np.concatenate([starts[one] + np.sort(rng.permutation(counts[one])[:items]) for one in chosen])
    company = population.company[drawn]
    return Sample(drawn, probability[company], (taken / counts)[company])
