"""The replicates of an index, as multipliers on the PSUs of all its panels.

A PSU that two panels share is varied alike in both, so that they covary. The others are varied apart.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.sparse import csr_array, hstack

from surveymill.core.arrays import Floats, Ints, Sparse, summing
from surveymill.index.sums import first_psus
from surveymill.sampling.design import Design
from surveymill.sampling.replicates import LONELY_STEP, DesignReplicates
from surveymill.spec import Variance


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
        for place, (earlier, panel) in enumerate(pairwise(self.panels), 1):
            panel.scheme.follow(None if panel.design.spec.independent_waves else earlier.scheme, place)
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
