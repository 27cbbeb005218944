"""The replicates of a wave: a scheme on its design's PSUs, or those that its producer supplied."""

import copy
from abc import ABC, abstractmethod

import numpy as np

from surveymill.core.arrays import Floats, Ints
from surveymill.sampling.design import Design
from surveymill.sampling.schemes import SCHEMES
from surveymill.spec import Variance

# The replicate of a lonely PSU goes only halfway to deleting it, so that no weighting cell is emptied.
LONELY_STEP = 0.5


class Replicates(ABC):
    """The variance is Σ scale × (replicate - full sample)²."""

    scale: Floats
    df: int | None = None  # where it does not follow from the design
    note = ""  # what the variance leaves out, if it can matter
    averages = False  # see `Scheme.averages`

    @abstractmethod
    def multipliers(self, replicates: Ints) -> Floats:
        """Units × replicates: the factors on the design weights."""

    @abstractmethod
    def describe(self, replicate: int) -> str: ...

    def pairs_with(self, other: "Replicates") -> bool:
        """Whether replicate r of another wave can stand for the same resample as replicate r of this one."""
        return len(self.scale) == len(other.scale)

    def move_as_one(self, units: Ints) -> bool:
        """Whether some units show themselves to be of one PSU, where no design says which they are in."""
        return False

    def like(self, other: "Replicates") -> "Replicates":
        """These replicates, varying each PSU just as those that they pair with do."""
        return self


class SuppliedReplicates(Replicates):
    """The producer's replicate weights, as units × replicates of ratios to the design weight."""

    def __init__(self, ratios: Floats, columns: list[str], scale: Floats) -> None:
        self.ratios, self.columns, self.scale, self.df = ratios, columns, scale, len(columns) - 1

    def multipliers(self, replicates: Ints) -> Floats:
        return self.ratios[:, replicates]

    def move_as_one(self, units: Ints) -> bool:
        ratios = self.ratios[units]
        return len(units) > 0 and np.allclose(ratios, ratios[0]) and not np.allclose(ratios[0], 1)

    def describe(self, replicate: int) -> str:
        return f'the replicate weight "{self.columns[replicate]}"'


class DesignReplicates(Replicates):
    """The scheme's replicates, then one for each lonely PSU under the policy "adjust"."""

    def __init__(self, design: Design, variance: Variance, order: Floats | None = None) -> None:
        self.design, psus = design, design.psus
        self.scheme = SCHEMES[variance.method](design, variance, order)
        self.varied, self.averages = self.scheme.varied, self.scheme.averages
        self.adjusted = np.flatnonzero(psus.lonely & (design.spec.lonely_psu == "adjust"))
        lonely_scale = (1 - psus.probability[self.adjusted] * variance.fpc) / LONELY_STEP**2
        self.scale = np.concatenate([self.scheme.scale * design.lonely_inflation, lonely_scale])
        self.note = replicate_note(design, variance)

    def multipliers(self, replicates: Ints) -> Floats:
        return self.psu_multipliers(replicates)[self.design.psu_of_unit]

    def psu_multipliers(self, replicates: Ints) -> Floats:
        """PSUs × replicates, with a last row (the index -1) for the units that are certain."""
        result = np.ones((len(self.design.psus) + 1, len(replicates)))
        regular = replicates < len(self.scheme.scale)
        if regular.all():
            result[self.varied] = self.scheme.multipliers(replicates)
            return result
        result[np.ix_(self.varied, regular)] = self.scheme.multipliers(replicates[regular])
        # A total then moves by the lonely PSU's distance from the mean of all PSUs, as under linearisation.
        result[:, ~regular] += LONELY_STEP / self.design.psu_count
        lonely = self.adjusted[replicates[~regular] - len(self.scheme.scale)]
        result[lonely, np.flatnonzero(~regular)] -= LONELY_STEP
        return result

    def describe(self, replicate: int) -> str:
        detail = self.scheme.detail(self.design, replicate) if replicate < len(self.scheme.scale) else ""
        return f"{self.scheme.name} replicate {replicate + 1}{detail}"

    def pairs_with(self, other: Replicates) -> bool:
        if not isinstance(other, DesignReplicates) or not super().pairs_with(other):
            return False
        ours, theirs = self.design.psus, other.design.psus
        return np.array_equal(ours.key, theirs.key) and np.array_equal(ours.stratum, theirs.stratum)

    def like(self, other: Replicates) -> Replicates:
        twin = copy.copy(self)
        if isinstance(other, DesignReplicates):
            twin.scheme = other.scheme
        return twin


def replicate_note(design: Design, variance: Variance) -> str:
    """What a variance from the PSUs alone leaves out of this design, if it can matter."""
    if not variance.fpc or not design.psus.probability.any():
        return ""
    if (scheme := SCHEMES.get(variance.method)) and scheme.fpc_note:
        return scheme.fpc_note
    if len(design.draws) > len(design.psus):
        return "with an fpc, replicates miss the variance of later stages; taylor, or fpc = false, covers it"
    return "replicates do not use the joint probabilities" if design.pairs else ""
