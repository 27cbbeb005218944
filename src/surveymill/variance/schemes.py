"""Replication schemes. Each gives a multiplier for every PSU, for any block of its replicates."""

import math
from abc import ABC, abstractmethod

import numpy as np

from surveymill.arrays import Floats, Ints, summing
from surveymill.design.structure import Draws
from surveymill.variance import hadamard


class Scheme(ABC):
    """The variance is Σ scale × (replicate - full sample)². Every stratum has two PSUs or more."""

    scale: Floats

    def __init__(self, psus: Draws, fpc: bool) -> None:
        self.stratum, self.sizes, self.starts = psus.stratum, psus.sizes, psus.starts
        self.n = psus.sizes[psus.stratum][:, None]
        self.correction = 1 - psus.mean_probability[psus.stratum] * fpc

    @abstractmethod
    def multipliers(self, replicates: Ints) -> Floats:
        """PSUs × replicates."""

    def _shrunk(self, multipliers: Floats) -> Floats:
        """Build the finite population correction into the multipliers."""
        return np.asarray(1 + np.sqrt(self.correction)[:, None] * (multipliers - 1))


class Jackknife(Scheme):
    """Delete one PSU at a time: Wolter (2007, ch. 4)."""

    def __init__(self, psus: Draws, fpc: bool) -> None:
        super().__init__(psus, fpc)
        self.scale = self.correction * (1 - 1 / self.n[:, 0])

    def multipliers(self, replicates: Ints) -> Floats:
        same_stratum = self.stratum[:, None] == self.stratum[replicates]
        multipliers = np.where(same_stratum, self.n / (self.n - 1), 1.0)
        multipliers[replicates, np.arange(len(replicates))] = 0
        return multipliers


class GroupJackknife(Scheme):
    """Kott's (2001) delete-a-group jackknife, with his extension for strata of fewer PSUs than groups."""

    def __init__(self, psus: Draws, fpc: bool, groups: int, seed: int) -> None:
        super().__init__(psus, fpc)
        self.groups = groups
        self.scale = np.full(groups, (groups - 1) / groups)
        shuffled = np.lexsort((np.random.default_rng(seed).random(len(psus)), self.stratum))
        self.group = np.argsort(shuffled) % groups

    def multipliers(self, replicates: Ints) -> Floats:
        deleted = self.group[:, None] == replicates
        lost = (summing(self.stratum, len(self.sizes)) @ deleted.astype(float))[self.stratum]
        step = np.sqrt(self.groups / ((self.groups - 1) * self.n * (self.n - 1)))
        extended = 1 + step * (lost - self.n * deleted)
        return self._shrunk(np.where(self.n < self.groups, extended, ~deleted * self.n / (self.n - lost)))


class HalfSamples(Scheme):
    """Balanced repeated replication, with Fay's damping (Judkins 1990). Every stratum has two PSUs."""

    def __init__(self, psus: Draws, fay: float) -> None:
        super().__init__(psus, fpc=False)
        self.fay = fay
        self.order = hadamard.least_order(len(self.sizes) + 1)
        self.scale = np.full(self.order, 1 / (self.order * (1 - fay) ** 2))

    def multipliers(self, replicates: Ints) -> Floats:
        side = np.where(np.arange(len(self.stratum)) % 2, -1.0, 1.0)[:, None]
        return np.asarray(
            1 + (1 - self.fay) * side * hadamard.entries(self.order, self.stratum + 1, replicates)
        )


class Bootstrap(Scheme):
    """Rao, Wu and Yue (1992): draw n - 1 PSUs with replacement in each stratum.

    Each replicate has its own random stream, so no figure depends on how replicates are cut into blocks.
    """

    def __init__(self, psus: Draws, fpc: bool, replicates: int, seed: int) -> None:
        super().__init__(psus, fpc)
        self.seed = seed
        self.scale = np.full(replicates, 1 / replicates)
        stratum_of_draw = np.repeat(np.arange(len(self.sizes)), self.sizes - 1)
        self._start, self._size = self.starts[stratum_of_draw], self.sizes[stratum_of_draw]

    def multipliers(self, replicates: Ints) -> Floats:
        times_drawn = np.empty((len(self.stratum), len(replicates)))
        for column, replicate in enumerate(replicates):
            # NumPy keeps a bit generator's raw stream the same in every version, but not its distributions.
            bits = np.random.PCG64([self.seed, int(replicate)]).random_raw(len(self._size))
            drawn = self._start + (bits % self._size.astype(np.uint64)).astype(np.int64)
            times_drawn[:, column] = np.bincount(drawn, minlength=len(self.stratum))
        return self._shrunk(times_drawn * self.n / (self.n - 1))


class SuccessiveDifferences(Scheme):
    """Fay and Train (1995), for systematic samples. Each stratum is a closed loop, as in Ash (2014)."""

    def __init__(self, psus: Draws, fpc: bool, replicates: int, order: Floats) -> None:
        super().__init__(psus, fpc)
        self.replicates = replicates
        self.scale = np.full(replicates, 4 / replicates)
        place = np.argsort(np.lexsort((order, self.stratum)))
        start = self.starts[self.stratum]
        following = (start + (place - start + 1) % self.n[:, 0]).astype(np.int64)
        self._rows = [self._hadamard_row(place), self._hadamard_row(following)]

    def _hadamard_row(self, place: Ints) -> Ints:
        """Walk through the rows with a new stride on each pass, so that pairs of rows seldom repeat."""
        rows = self.replicates - 1
        strides = np.array([stride for stride in range(1, rows) if math.gcd(stride, rows) == 1])
        return np.asarray(1 + place % rows * strides[place // rows % len(strides)] % rows)

    def multipliers(self, replicates: Ints) -> Floats:
        signs = hadamard.entries(self.replicates, np.arange(self.replicates), replicates)
        return self._shrunk(1 + 2**-1.5 * (signs[self._rows[0]] - signs[self._rows[1]]))
