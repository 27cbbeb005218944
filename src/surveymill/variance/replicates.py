"""The replicates of a design: a scheme on its PSUs, under its policy for lonely ones."""

import copy
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from surveymill.arrays import Floats, Ints
from surveymill.design.structure import Design, Draws
from surveymill.errors import KEYS_SHOWN, InputError, first_few
from surveymill.spec.variance import Variance
from surveymill.variance import hadamard, schemes

DEFAULT_BOOTSTRAP_REPLICATES, DEFAULT_DIFFERENCE_REPLICATES, DEFAULT_JACKKNIFE_GROUPS = 500, 80, 30

# The replicate of a lonely PSU goes only halfway to deleting it, so that no weighting cell is emptied.
LONELY_STEP = 0.5


class Replicates(Protocol):
    """The variance is Σ scale × (replicate - full sample)²."""

    @property
    def scale(self) -> Floats: ...

    def multipliers(self, replicates: Ints) -> Floats:
        """Units × replicates: the factors on the design weights."""

    def describe(self, replicate: int) -> str: ...

    def like(self, other: "Replicates") -> "Replicates":
        """These replicates, varying each PSU just as those of another wave with the same PSUs do."""


@dataclass(frozen=True)
class SuppliedReplicates:
    """The producer's replicate weights, as ratios to the design weight."""

    ratios: Floats
    columns: list[str]
    scale: Floats

    def multipliers(self, replicates: Ints) -> Floats:
        return self.ratios[:, replicates]

    def describe(self, replicate: int) -> str:
        return f'the replicate weight "{self.columns[replicate]}"'

    def like(self, other: Replicates) -> Replicates:
        return self


class DesignReplicates:
    """`order` is each unit's place in the list that a systematic sample was drawn from."""

    def __init__(self, design: Design, variance: Variance, order: Floats | None = None) -> None:
        self.design, self.method, psus = design, variance.method, design.psus
        self.varied = np.flatnonzero(~psus.lonely)
        self.scheme = _scheme(design, psus.take(self.varied), variance, order)
        self.adjusted = np.flatnonzero(psus.lonely & (design.spec.lonely_psu == "adjust"))
        lonely_scale = (1 - psus.probability[self.adjusted] * variance.fpc) / LONELY_STEP**2
        self.scale: Floats = np.concatenate([self.scheme.scale * design.lonely_inflation, lonely_scale])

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
        name = f"{self.method} replicate {replicate + 1}"
        if self.method == "jackknife" and replicate < len(self.varied):
            return f"{name} (without {self.design.describe_draw(self.design.psus, self.varied[replicate])})"
        return name

    def like(self, other: Replicates) -> Replicates:
        twin = copy.copy(self)
        if isinstance(other, DesignReplicates):
            twin.scheme = other.scheme
        return twin


def _scheme(design: Design, psus: Draws, variance: Variance, order: Floats | None) -> schemes.Scheme:
    if variance.method == "jackknife":
        return schemes.Jackknife(psus, variance.fpc)
    if variance.method == "group-jackknife":
        groups = variance.groups or DEFAULT_JACKKNIFE_GROUPS
        return schemes.GroupJackknife(psus, variance.fpc, groups, variance.seed)
    if variance.method == "bootstrap":
        replicates = variance.replicates or DEFAULT_BOOTSTRAP_REPLICATES
        return schemes.Bootstrap(psus, variance.fpc, replicates, variance.seed)
    if variance.method == "brr":
        _require_two_psus(design, psus)
        return schemes.HalfSamples(psus, variance.fay)
    replicates = variance.replicates or DEFAULT_DIFFERENCE_REPLICATES
    if (usable := hadamard.least_order(replicates)) != replicates:
        raise InputError(
            f"Successive differences need a Hadamard matrix, and none of order {replicates} can be built. "
            f"Set variance.replicates to {usable}."
        )
    place = design.first_row.astype(float) if order is None else order
    earliest = np.full(len(design.psus) + 1, np.inf)
    np.minimum.at(earliest, design.psu_of_unit, place)
    return schemes.SuccessiveDifferences(psus, variance.fpc, replicates, earliest[:-1][~design.psus.lonely])


def _require_two_psus(design: Design, psus: Draws) -> None:
    if len(unpaired := np.flatnonzero(psus.sizes != 2)):
        named = (
            f"{design.describe_stratum(psus, int(psus.starts[stratum]))} has {psus.sizes[stratum]}"
            for stratum in unpaired[:KEYS_SHOWN]
        )
        raise InputError(
            f'The method "brr" needs two PSUs in each stratum, but in {design.source} '
            f"{first_few(named, len(unpaired))}.\n"
            'Set variance.method to "jackknife", "bootstrap" or "taylor".'
        )


def replicate_note(design: Design, variance: Variance) -> str:
    """What a replicate variance leaves out of this design, if it can matter."""
    if not variance.fpc or variance.method == "supplied" or not design.psus.probability.any():
        return ""
    if variance.method == "brr":
        return "BRR applies no finite population correction"
    if len(design.draws) > len(design.psus):
        return "with an fpc, replicates miss the variance of later stages; taylor, or fpc = false, covers it"
    return "replicates do not use the joint probabilities" if design.pairs else ""
