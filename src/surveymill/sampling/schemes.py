"""Replication schemes. Each gives a multiplier for every PSU, for any block of its replicates."""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import ClassVar

import numpy as np
import scipy

from surveymill.core.arrays import Floats, Ints, summing
from surveymill.core.errors import KEYS_SHOWN, InputError, first_few
from surveymill.sampling import hadamard
from surveymill.sampling.design import Design, Draws
from surveymill.spec import Variance


class Scheme(ABC):
    """The variance is Σ scale × (replicate - full sample)².

    It varies the PSUs of the strata that have two or more. `order` is each unit's place in the list that a
    systematic sample was drawn from.
    """

    name: ClassVar[str]
    # What its variance leaves out of a design with sampling fractions, whatever the number of stages.
    fpc_note: ClassVar[str] = ""
    # Whether the variance is a mean over replicates, so that those left can stand in for undefined ones.
    averages: ClassVar[bool] = False
    scale: Floats

    def __init__(self, design: Design, variance: Variance, order: Floats | None = None) -> None:
        self.varied = np.flatnonzero(~design.psus.lonely)
        self.psus = psus = design.psus.take(self.varied)
        self.stratum, self.sizes, self.starts = psus.stratum, psus.sizes, psus.starts
        self.n = psus.sizes[psus.stratum][:, None]
        self.correction = 1 - psus.mean_probability[psus.stratum] * variance.fpc
        self._set_up(design, variance, order)

    @abstractmethod
    def _set_up(self, design: Design, variance: Variance, order: Floats | None) -> None:
        """Set `scale`, and whatever `multipliers` needs."""

    @abstractmethod
    def multipliers(self, replicates: Ints) -> Floats:
        """PSUs × replicates."""

    def follow(self, earlier: "Scheme | None", panel: int) -> None:  # noqa: B027
        """Make it the scheme of a later panel of a rotating sample, which covaries with `earlier`."""

    def detail(self, design: Design, replicate: int) -> str:
        """What sets a replicate apart, for messages."""
        return ""

    def _shrunk(self, multipliers: Floats) -> Floats:
        """Build the finite population correction into the multipliers."""
        return np.asarray(1 + np.sqrt(self.correction)[:, None] * (multipliers - 1))


class Jackknife(Scheme):
    """Delete one PSU at a time: Wolter (2007, ch. 4). A stratum of three gives (0, 1.5, 1.5), and so on."""

    name = "jackknife"

    def _set_up(self, design: Design, variance: Variance, order: Floats | None) -> None:
        self.scale = self.correction * (1 - 1 / self.n[:, 0])

    def multipliers(self, replicates: Ints) -> Floats:
        same_stratum = self.stratum[:, None] == self.stratum[replicates]
        multipliers = np.where(same_stratum, self.n / (self.n - 1), 1.0)
        multipliers[replicates, np.arange(len(replicates))] = 0
        return multipliers

    def detail(self, design: Design, replicate: int) -> str:
        return f" (without {design.describe_draw(self.psus, replicate)})"


def random_groups(psus: Draws, groups: int, seed: int) -> Ints:
    """Shuffle each stratum, and deal its PSUs out like cards."""
    shuffled = np.lexsort((np.random.default_rng(seed).random(len(psus)), psus.stratum))
    return np.argsort(shuffled) % groups


class GroupJackknife(Scheme):
    """Kott's (2001) delete-a-group jackknife, with his extension for strata of fewer PSUs than groups."""

    name = "group-jackknife"
    usual_groups = 30

    def _set_up(self, design: Design, variance: Variance, order: Floats | None) -> None:
        self.groups = groups = variance.groups or self.usual_groups
        self.scale = np.full(groups, (groups - 1) / groups)
        self.group = random_groups(self.psus, groups, variance.seed)

    def multipliers(self, replicates: Ints) -> Floats:
        deleted = self.group[:, None] == replicates
        lost = (summing(self.stratum, len(self.sizes)) @ deleted.astype(float))[self.stratum]
        step = np.sqrt(self.groups / ((self.groups - 1) * self.n * (self.n - 1)))
        extended = 1 + step * (lost - self.n * deleted)
        return self._shrunk(np.where(self.n < self.groups, extended, ~deleted * self.n / (self.n - lost)))


class HalfSamples(Scheme):
    """Balanced repeated replication, with Fay's damping (Judkins 1990)."""

    name = "brr"
    fpc_note = "BRR applies no finite population correction"

    def _set_up(self, design: Design, variance: Variance, order: Floats | None) -> None:
        if len(unpaired := np.flatnonzero(self.sizes != 2)):
            named = (
                f"{design.describe_stratum(self.psus, int(self.starts[stratum]))} has {self.sizes[stratum]}"
                for stratum in unpaired[:KEYS_SHOWN]
            )
            raise InputError(
                f'The method "brr" needs two PSUs in each stratum, but in {design.source} '
                f"{first_few(named, len(unpaired))}.\n"
                'Set variance.method to "jackknife", "bootstrap" or "taylor".'
            )
        self.fay = variance.fay
        self.order = hadamard.least_order(len(self.sizes) + 1)
        self.scale = np.full(self.order, 1 / (self.order * (1 - self.fay) ** 2))

    def multipliers(self, replicates: Ints) -> Floats:
        side = np.where(np.arange(len(self.stratum)) % 2, -1.0, 1.0)[:, None]
        return np.asarray(
            1 + (1 - self.fay) * side * hadamard.entries(self.order, self.stratum + 1, replicates)
        )


class Bootstrap(Scheme):
    """Rao, Wu and Yue (1992): draw n - 1 PSUs with replacement in each stratum.

    Each replicate has its own random stream, so no figure depends on how replicates are cut into blocks.
    In a later panel, the PSUs that stay are drawn as they were in the earlier one, as far as they can be
    while every draw stays uniform.
    """

    name = "bootstrap"
    averages = True
    usual_replicates = 500

    def _set_up(self, design: Design, variance: Variance, order: Floats | None) -> None:
        replicates = variance.replicates or self.usual_replicates
        self.scale = np.full(replicates, 1 / replicates)
        self.seed, self.panel = variance.seed, 0
        self.earlier: Bootstrap | None = None
        self.stratum_of_draw = np.repeat(np.arange(len(self.sizes)), self.sizes - 1)
        self._first_choice = self.starts[self.stratum_of_draw]
        self._choices = self.sizes[self.stratum_of_draw].astype(np.uint64)

    def follow(self, earlier: Scheme | None, panel: int) -> None:
        self.panel = panel
        if isinstance(earlier, Bootstrap):
            self.earlier = earlier
            self._match(earlier)

    def multipliers(self, replicates: Ints) -> Floats:
        times_drawn = np.empty((len(self.stratum), len(replicates)))
        for column, replicate in enumerate(replicates):
            times_drawn[:, column] = np.bincount(self.draws(int(replicate)), minlength=len(self.stratum))
        return self._shrunk(times_drawn * self.n / (self.n - 1))

    def draws(self, replicate: int) -> Ints:
        """The PSUs that a replicate draws, stratum by stratum."""
        # NumPy keeps a bit generator's raw stream the same in every version, but not its distributions.
        stream = np.random.PCG64([self.seed, replicate, self.panel])
        bits = stream.random_raw(len(self._choices))
        drawn = self._first_choice + (bits % self._choices).astype(np.int64)
        if self.earlier:
            stratum = self.stratum_of_draw[self._paired]
            keep, pick = (stream.random_raw((2, len(stratum))) >> 11) / 2.0**53
            earlier = self.earlier.draws(replicate)
            repeated = self._successor[earlier[self._partner]]
            starts, ends = self.starts[stratum], (self.starts + self.sizes)[stratum]
            low, high = self._remainder[starts], self._remainder[ends]
            other = np.searchsorted(self._remainder, low + pick * (high - low), side="right") - 1
            kept = (repeated >= 0) & (keep < self._chance_to_keep)
            drawn[self._paired] = np.where(kept, repeated, np.clip(other, starts, ends - 1))
            self._redraw_resized(drawn, self.earlier, earlier, stream)
        return np.asarray(drawn)

    def _redraw_resized(
        self, drawn: Ints, panel: "Bootstrap", earlier: Ints, stream: np.random.PCG64
    ) -> None:
        """Where a stratum changes size, pairing single draws would shrink the covariance by the sizes' ratio.

        The number of draws that fall on the common PSUs is binomial in each panel. It takes the same
        quantile in both, and as many of those draws as possible are the same ones.
        """
        for stratum, old_stratum, common, fresh in self._resized:
            n, old_n, first = (
                self.sizes[stratum],
                panel.sizes[old_stratum],
                panel.starts[old_stratum] - old_stratum,
            )
            repeated = self._successor[earlier[first : first + old_n - 1]]
            repeated = repeated[repeated >= 0]
            chance = (stream.random_raw(n) >> 11) / 2.0**53
            below, up_to = _binomial_steps(old_n - 1, len(common) / old_n)[len(repeated) : len(repeated) + 2]
            steps = _binomial_steps(n - 1, len(common) / n)
            count = min(int(np.searchsorted(steps, below + chance[-1] * (up_to - below), "right")) - 1, n - 1)
            further = common[(chance[len(repeated) : count] * len(common)).astype(int)]
            others = fresh[(chance[count:-1] * len(fresh)).astype(int)]
            place = self.starts[stratum] - stratum
            drawn[place : place + n - 1] = np.concatenate([repeated[:count], further, others])

    def _match(self, earlier: "Bootstrap") -> None:
        """Pair the draws of the strata that share a PSU with the earlier panel."""
        _, old, new = np.intersect1d(earlier.psus.key, self.psus.key, return_indices=True)
        old_stratum = np.full(len(self.sizes), -1)
        old_stratum[self.stratum[new]] = earlier.stratum[old]
        together = old_stratum[self.stratum[new]] == earlier.stratum[old]
        old, new = old[together], new[together]
        self._successor = np.full(len(earlier.stratum), -1)
        self._successor[old] = new
        chance = 1 / self.n[:, 0]
        chance[new] = np.maximum(chance[new] - 1 / earlier.n[old, 0], 0)
        self._remainder = np.concatenate([[0], np.cumsum(chance)])

        stratum, old_sizes = self.stratum_of_draw, np.append(earlier.sizes, 0)[old_stratum]
        turn = np.arange(len(stratum)) - (self.starts[stratum] - stratum)
        self._paired = np.flatnonzero(turn < old_sizes[stratum] - 1)
        partner_stratum = old_stratum[stratum[self._paired]]
        self._partner = earlier.starts[partner_stratum] - partner_stratum + turn[self._paired]
        self._chance_to_keep = (old_sizes / self.sizes)[stratum[self._paired]]
        stays, self._resized = np.isin(np.arange(len(self.stratum)), new), []
        for one in np.flatnonzero((old_stratum >= 0) & (old_sizes != self.sizes)).tolist():
            members = self.starts[one] + np.arange(self.sizes[one])
            self._resized.append((one, old_stratum[one], members[stays[members]], members[~stays[members]]))


@lru_cache(maxsize=4096)
def _binomial_steps(trials: int, chance: float) -> Floats:
    """The chance of fewer than k successes, for k from 0 to one more than the trials."""
    return np.concatenate([[0], scipy.special.bdtr(np.arange(trials + 1), trials, chance)])


class SuccessiveDifferences(Scheme):
    """Fay and Train (1995), for systematic samples. Each stratum is a closed loop, as in Ash (2014)."""

    name = "successive-differences"
    usual_replicates = 80

    def _set_up(self, design: Design, variance: Variance, order: Floats | None) -> None:
        self.replicates = variance.replicates or self.usual_replicates
        if (usable := hadamard.least_order(self.replicates)) != self.replicates:
            raise InputError(
                f"Successive differences need a Hadamard matrix, and none of order {self.replicates} can be "
                f"built. Set variance.replicates to {usable}."
            )
        self.scale = np.full(self.replicates, 4 / self.replicates)
        earliest = np.full(len(design.psus) + 1, np.inf)
        np.minimum.at(earliest, design.psu_of_unit, design.first_row if order is None else order)
        place = np.argsort(np.lexsort((earliest[self.varied], self.stratum)))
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


SCHEMES: dict[str, type[Scheme]] = {
    scheme.name: scheme
    for scheme in (Jackknife, GroupJackknife, HalfSamples, Bootstrap, SuccessiveDifferences)
}
