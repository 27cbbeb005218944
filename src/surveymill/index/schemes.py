"""The replicates of an index, as multipliers on the PSUs of all its panels.

A PSU that two panels share is varied alike in both, so that they covary. The others are varied apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array, hstack

from surveymill.arrays import Floats, Ints, Sparse, summing
from surveymill.design.structure import Design, Draws
from surveymill.index.sums import first_psus
from surveymill.spec.variance import Variance
from surveymill.variance.replicates import LONELY_STEP, DesignReplicates
from surveymill.variance.schemes import Scheme


@dataclass(frozen=True)
class LocalReplicates:
    """Replicates that each vary few PSUs. Replicate r multiplies by 1 + shared[kind[r]] + own[r]."""

    own: Sparse  # replicates × PSUs, with a last column for what is certain
    shared: Sparse  # kinds × PSUs
    kind: Ints
    scale: Floats

    def multipliers(self, replicates: Ints) -> Floats:
        """PSUs × replicates."""
        return np.asarray(
            1 + self.shared[self.kind[replicates]].T.toarray() + self.own[replicates].T.toarray()
        )


class PanelReplicates:
    """The replicates of each panel's design, side by side. Those of lonely PSUs come last."""

    def __init__(self, designs: Sequence[Design], variance: Variance, order: Floats | None = None) -> None:
        self.panels = [DesignReplicates(design, variance, order) for design in designs]
        self.common = len(self.panels[0].scheme.scale)
        if variance.method == "bootstrap":
            earlier = None
            for place, (panel, design) in enumerate(zip(self.panels, designs, strict=True)):
                psus, before = (
                    design.psus.take(panel.varied),
                    None if design.spec.independent_waves else earlier,
                )
                panel.scheme = earlier = RotatingBootstrap(psus, variance, self.common, place, before)
        lonely = [panel.scale[self.common :] for panel in self.panels]
        self.first_lonely = self.common + np.cumsum([0, *map(len, lonely)])
        common = np.mean([panel.scale[: self.common] for panel in self.panels], axis=0)
        self.scale: Floats = np.concatenate([common, *lonely])

    def multipliers(self, replicates: Ints) -> Floats:
        """PSUs × replicates, with a last row for what is certain."""
        blocks = []
        for panel, first, end in zip(self.panels, self.first_lonely, self.first_lonely[1:], strict=False):
            is_lonely = (first <= replicates) & (replicates < end)
            varies = is_lonely | (replicates < self.common)
            block = np.ones((len(panel.design.psus), len(replicates)))
            block[:, varies] = panel.psu_multipliers(
                (replicates - is_lonely * (first - self.common))[varies]
            )[:-1]
            blocks.append(block)
        return np.concatenate([*blocks, np.ones((1, len(replicates)))])


class RotatingBootstrap(Scheme):
    """Rao, Wu and Yue (1992): draw n - 1 PSUs with replacement in each stratum.

    Each draw repeats the earlier panel's as often as it can while staying uniform (a maximal coupling).
    """

    def __init__(
        self,
        psus: Draws,
        variance: Variance,
        replicates: int,
        panel: int,
        earlier: "RotatingBootstrap | None",
    ) -> None:
        super().__init__(psus, variance.fpc)
        self.scale = np.full(replicates, 1 / replicates)
        self.psus, self.seed, self.panel, self.earlier = psus, variance.seed, panel, earlier
        self.stratum_of_draw = np.repeat(np.arange(len(self.sizes)), self.sizes - 1)
        if earlier:
            self._match(earlier)

    def multipliers(self, replicates: Ints) -> Floats:
        times = np.empty((len(self.stratum), len(replicates)))
        for column, replicate in enumerate(replicates):
            times[:, column] = np.bincount(self.draws(int(replicate)), minlength=len(self.stratum))
        return self._shrunk(times * self.n / (self.n - 1))

    def draws(self, replicate: int) -> Ints:
        stratum = self.stratum_of_draw
        # NumPy keeps a bit generator's raw stream the same in every version, but not its distributions.
        stream = np.random.PCG64([self.seed, replicate, self.panel])
        bits = stream.random_raw(len(stratum))
        drawn = self.starts[stratum] + (bits % self.sizes[stratum].astype(np.uint64)).astype(np.int64)
        if self.earlier:
            stratum = stratum[self._paired]
            keep, pick = (stream.random_raw((2, len(stratum))) >> 11) / 2.0**53
            repeated = self._successor[self.earlier.draws(replicate)[self._partner]]
            starts, ends = self.starts[stratum], (self.starts + self.sizes)[stratum]
            low, high = self._remainder[starts], self._remainder[ends]
            other = np.searchsorted(self._remainder, low + pick * (high - low), side="right") - 1
            kept = (repeated >= 0) & (keep < self._chance_to_keep)
            drawn[self._paired] = np.where(kept, repeated, np.clip(other, starts, ends - 1))
        return np.asarray(drawn)

    def _match(self, earlier: "RotatingBootstrap") -> None:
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


def companies(designs: Sequence[Design]) -> list[Ints]:
    """For each panel, a number for each PSU that is the same in every panel that holds it."""
    starts = first_psus(designs)
    numbers = np.arange(starts[-1])
    if len(designs) > 1 and not designs[0].spec.independent_waves:
        _, numbers = np.unique(np.concatenate([design.psus.key for design in designs]), return_inverse=True)
    return np.split(numbers, starts[1:-1])


def jackknife(designs: Sequence[Design], fpc: bool) -> LocalReplicates:
    """Delete one PSU at a time from every panel that holds it: Toftness, section 4.3.

    Its panels may differ in their factor (1 - mean π)(n - 1)/n. The replicate takes the smallest, and further
    ones, in the panels whose factor is larger, take the rest. So each panel keeps its own jackknife.
    """
    numbers = companies(designs)
    shape = (len(designs), int(np.concatenate(numbers).max(initial=-1)) + 1)
    factor, held_as = np.zeros(shape), np.full(shape, -1)
    for place, (design, number) in enumerate(zip(designs, numbers, strict=True)):
        factor[place, number], held_as[place, number] = _factors(design, fpc), np.arange(len(number))
    ascending = np.sort(factor, axis=0)
    rises = np.diff(ascending, axis=0, prepend=0)
    rank, company = np.nonzero(rises > 0)
    deleted = np.where(factor[:, company] >= ascending[rank, company], held_as[:, company], -1)
    strata = np.array([np.append(d.psus.stratum, -1)[psu] for d, psu in zip(designs, deleted, strict=True)])
    kinds, kind = np.unique(strata, axis=1, return_inverse=True)

    own, shared = [], []
    for design, psu, stratum in zip(designs, deleted, kinds, strict=True):
        psus, sizes = design.psus, design.psus.sizes
        gain = np.where(sizes > 1, 1 / np.maximum(sizes - 1, 1), 0)[psus.stratum]
        loss = np.where(psus.lonely, LONELY_STEP, 1 + gain)
        own.append(summing(psu, len(psus), -np.append(loss, 0)[psu]).T.tocsr())
        shared.append(summing(stratum, len(sizes)).T.tocsr() @ summing(psus.stratum, len(sizes), gain))
    return LocalReplicates(across_panels(own), across_panels(shared), kind, rises[rank, company])


def _factors(design: Design, fpc: bool) -> Floats:
    """The factor on the square of each PSU's replicate."""
    psus = design.psus
    regular = (1 - psus.mean_probability * fpc) * (1 - 1 / psus.sizes) * design.lonely_inflation
    lonely = (design.spec.lonely_psu == "adjust") * (1 - psus.probability * fpc) / LONELY_STEP**2
    return np.where(psus.lonely, lonely, regular[psus.stratum])


def across_panels(panels: Sequence[Sparse]) -> Sparse:
    """Join the panels' columns of PSUs, and add one for what is certain."""
    joined: Sparse = hstack([*panels, csr_array((panels[0].shape[0], 1))], format="csr")
    joined.sort_indices()
    return joined
