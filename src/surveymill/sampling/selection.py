"""Ways to select n of a stratum's PSUs. Each draws samples at random, or lists all with their probabilities.

A sample is a row of places among the PSUs, none of which is certain.
"""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveymill.core.arrays import Floats, Ints

# Two starts of a systematic sample that are nearer than this differ by rounding alone.
_SAME_START = 1e-10
# Up to this size it is quicker to shuffle everything, for all the samples at once.
_SHUFFLED = 500


def subsets(size: int, n: int, count: int, rng: np.random.Generator) -> Ints:
    """Simple random samples of n from `size`, each in ascending order."""
    if size <= _SHUFFLED:
        return np.sort(np.argsort(rng.random((count, size)), axis=1)[:, :n], axis=1)
    return np.sort([rng.choice(size, n, replace=False) for _ in range(count)], axis=1)


@dataclass(frozen=True)
class Simple:
    probability: Floats
    n: int

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        return subsets(len(self.probability), self.n, count, rng)

    def every(self, limit: int) -> tuple[Ints, Floats] | None:
        """None if there are more than `limit` samples."""
        size = len(self.probability)
        # The number of subsets grows up to half the size, and C(N, 64) exceeds any limit.
        if math.comb(size, min(self.n, size - self.n, 64)) > limit:
            return None
        samples = np.array(list(itertools.combinations(range(size), self.n)), dtype=np.int64)
        return samples, np.full(len(samples), 1 / len(samples))


@dataclass(frozen=True)
class Sampford(Simple):
    """Sampford (1967): a sample's probability is proportional to Σ (1 - π) × Π π/(1 - π) over its PSUs.

    His own procedure rejects nearly every attempt once n is large, so this goes down the list instead, and
    takes each PSU with its exact probability given the choices so far.
    """

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        plain, marked = self._completions
        samples = np.empty((count, self.n), dtype=np.int64)
        left, slack = np.full(count, self.n), np.zeros(count)
        for place, pi in enumerate(self.probability):
            taking = pi * ((slack + 1 - pi) * plain[place + 1, left - 1] + marked[place + 1, left - 1])
            passing = (1 - pi) * (slack * plain[place + 1, left] + marked[place + 1, left])
            taken = np.flatnonzero((rng.random(count) * (taking + passing) < taking) & (left > 0))
            samples[taken, self.n - left[taken]] = place
            left[taken] -= 1
            slack[taken] += 1 - pi
        return samples

    def every(self, limit: int) -> tuple[Ints, Floats] | None:
        if not (found := super().every(limit)):
            return None
        pi = self.probability[found[0]]
        weight = (1 - pi).sum(axis=1) * (pi / (1 - pi)).prod(axis=1)
        return found[0], weight / weight.sum()

    @cached_property
    def _completions(self) -> tuple[Floats, Floats]:
        """[k, m]: the chance that Poisson sampling takes m PSUs from k on, and that weighted by Σ (1 - π)."""
        plain, marked = np.zeros((2, len(self.probability) + 1, self.n + 1))
        plain[-1, 0] = 1
        for place, pi in reversed(list(enumerate(self.probability))):
            plain[place], marked[place] = (1 - pi) * plain[place + 1], (1 - pi) * marked[place + 1]
            plain[place, 1:] += pi * plain[place + 1, :-1]
            marked[place, 1:] += pi * (marked[place + 1, :-1] + (1 - pi) * plain[place + 1, :-1])
        return plain, marked


@dataclass(frozen=True)
class Systematic:
    """Goodman and Kish (1950): one random start, then steps of 1 along the cumulated probabilities."""

    probability: Floats
    n: int
    order: Ints | None  # None shuffles the list for each sample

    def draw(self, count: int, rng: np.random.Generator) -> Ints:
        if self.order is not None:
            return self._from(rng.random(count), self.order)
        size = len(self.probability)
        return np.vstack([self._from(rng.random(1), rng.permutation(size)) for _ in range(count)])

    def every(self, limit: int) -> tuple[Ints, Floats] | None:
        if self.order is None:
            return None
        edges = np.sort(np.concatenate([[0, 1], np.cumsum(self.probability[self.order]) % 1]))
        width = np.diff(edges)
        distinct = width > _SAME_START
        if distinct.sum() > limit:
            return None
        return self._from((edges[:-1] + width / 2)[distinct], self.order), width[distinct]

    def _from(self, starts: Floats, order: Ints) -> Ints:
        points = starts[:, None] + np.arange(self.n)
        return order[np.searchsorted(np.cumsum(self.probability[order])[:-1], points, side="right")]
