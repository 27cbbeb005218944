"""A sampling design as arrays: which units were drawn from which strata, and with what probability."""

import re
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, sparse, summing
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.spec import DesignSpec

# Probabilities that were computed and then stored as text come back a few bits short of 1.
CERTAIN = 1 - 1e-12


@dataclass(frozen=True)
class Level:
    """The strata (level 0) or one stage's clusters. Every array has an entry for each last-stage unit."""

    number: Ints  # of the unit's stratum or cluster, ascending from 0
    label: NDArray[Any]
    probability: Floats  # conditional on the level above; 0 where unknown
    key: Ints  # a hash of the labels down to this level, which matches units between waves


@dataclass(frozen=True)
class Draws:
    """Clusters or units that were drawn by chance, at any stage, in the order of their strata.

    A "stratum" here is whatever they were drawn from: a stratum proper, or a cluster of the stage above.
    """

    members: Sparse  # draws × units
    stratum: Ints
    stage: Ints
    first_unit: Ints
    probability: Floats
    reach: Floats  # the product of the probabilities of the stages above
    key: Ints
    stratum_key: Ints

    def __len__(self) -> int:
        return len(self.stratum)

    @cached_property
    def sizes(self) -> Ints:
        """The number of draws in each stratum."""
        return np.bincount(self.stratum)

    @cached_property
    def starts(self) -> Ints:
        """The first draw of each stratum."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def lonely(self) -> Flags:
        return np.asarray(self.sizes[self.stratum] == 1)

    @cached_property
    def mean_probability(self) -> Floats:
        """The sampling fraction of each stratum."""
        return np.bincount(self.stratum, self.probability) / self.sizes

    def take(self, chosen: Ints | Flags) -> Self:
        kept: dict[str, Any] = {field.name: getattr(self, field.name)[chosen] for field in fields(self)}
        changes = np.diff(kept["stratum"], prepend=kept["stratum"][:1]) != 0
        kept["stratum"] = np.cumsum(changes)
        return replace(self, **kept)


@dataclass(frozen=True)
class Pairs:
    """Pairs of PSUs, as places in `Design.draws`, with their joint inclusion probabilities."""

    first: Ints
    second: Ints
    probability: Floats


@dataclass(frozen=True)
class Design:
    spec: DesignSpec
    source: str  # the file, for messages
    levels: list[Level]
    stages: int  # the levels that are stages of sampling; a further level only tells rows apart
    first_row: Ints  # of each unit, in its file
    pairs: Pairs | None = None
    pooled_rows: int = 0  # If each stratum is one unit here: the number of rows, which are the true PSUs.

    @property
    def units(self) -> int:
        return len(self.first_row)

    @cached_property
    def draws(self) -> Draws:
        """Every draw of every stage. A cluster taken with certainty is none, but is a stratum of the next."""
        columns: list[tuple[Any, ...]] = []
        member_rows, member_units = [], []
        reach, strata, drawn = np.ones(self.units), 0, 0
        for stage in range(1, self.stages + 1):
            level, parent = self.levels[stage], self.levels[stage - 1]
            by_chance = level.probability < CERTAIN
            is_first = (np.diff(level.number, prepend=-1) > 0) & by_chance
            first, units = np.flatnonzero(is_first), np.flatnonzero(by_chance)
            member_rows.append(drawn + np.cumsum(is_first)[units] - 1)
            member_units.append(units)
            leader = self._merged_strata(first) if stage == 1 else first
            described = (level.probability[first], reach[first], level.key[first], parent.key[leader])
            columns.append((strata + parent.number[leader], np.full(len(first), stage), first, *described))
            reach = reach * np.where(by_chance, level.probability, 1)
            strata, drawn = strata + int(parent.number[-1]) + 1, drawn + len(first)
        rows, units = np.concatenate(member_rows), np.concatenate(member_units)
        members = sparse(np.ones(len(rows)), rows, units, (drawn, self.units))
        draws = Draws(members, *(np.concatenate(column) for column in zip(*columns, strict=True)))
        return draws.take(np.argsort(draws.stratum, kind="stable"))

    @cached_property
    def psus(self) -> Draws:
        """The draws that have only certainties above them: the PSUs of every variance method."""
        primary = self.draws.reach == 1
        return self.draws if primary.all() else self.draws.take(primary)

    @cached_property
    def psu_of_unit(self) -> Ints:
        """The PSU that holds each unit, or -1 for a unit that is certain at every stage."""
        return np.asarray(self.psus.members.T @ np.arange(1.0, len(self.psus) + 1)).astype(np.int64) - 1

    @cached_property
    def psu_count(self) -> int:
        """The number of PSUs, those that are certain at every stage included."""
        return len(self.psus) + len(np.unique(self.levels[self.stages].number[self.psu_of_unit < 0]))

    @cached_property
    def lonely_inflation(self) -> float:
        """Under the policy "average", the factor that gives lonely strata the others' mean variance."""
        lonely = int(self.psus.lonely.sum())
        if self.spec.lonely_psu != "average" or not lonely:
            return 1.0
        # A certain PSU is a stratum that adds nothing. A stratum taken whole counts once, as in R.
        counted_as = self.levels[1 if self.spec.probability else 0].number
        enumerated = int((np.bincount(counted_as, self.psu_of_unit >= 0) == 0).sum())
        strata = len(self.psus.sizes) + enumerated
        return strata / (strata - lonely)

    def degrees_of_freedom(self, rows: Sparse) -> Ints:
        """PSUs minus strata, among those that hold the rows counted in each column of a units × k matrix."""
        by_psu = self.psus.members @ rows
        by_stratum = summing(self.psus.stratum, len(self.psus.sizes)) @ by_psu
        return np.asarray(by_psu.count_nonzero(axis=0) - by_stratum.count_nonzero(axis=0))

    def describe(self, level: int, unit: int) -> str:
        """Name the stratum or cluster of a level that holds a unit."""
        nouns = ["stratum", *(self.spec.clusters or ["unit"])]
        shown = range(0 if self.spec.strata else 1, level + 1)
        parts = [f"{nouns[at]} {quoted(self.levels[at].label[unit])}" for at in shown]
        return ", ".join(parts) or "the whole sample"

    def describe_stratum(self, draws: Draws, draw: int) -> str:
        return self.describe(int(draws.stage[draw]) - 1, int(draws.first_unit[draw]))

    def describe_draw(self, draws: Draws, draw: int) -> str:
        return self.describe(int(draws.stage[draw]), int(draws.first_unit[draw]))

    def _merged_strata(self, psu_units: Ints) -> Ints:
        """For each PSU, a unit of the stratum that leads the group which its stratum is merged into."""
        if not self.spec.merge_strata and self.spec.lonely_psu != "collapse":
            return psu_units
        strata = self.levels[0]
        first_units = np.flatnonzero(np.diff(strata.number, prepend=-1) > 0)
        labels: list[str] = strata.label[first_units].tolist()
        place = {label: number for number, label in enumerate(labels)}
        leader: Ints = np.arange(len(labels))
        for group in self.spec.merge_strata:
            if unknown := [quoted(label) for label in group if label not in place]:
                raise InputError(
                    f"design.merge_strata names {first_few(unknown)}, which {self.source} does not have. "
                    f"Its strata are {first_few(map(quoted, labels))}."
                )
            leader[[place[label] for label in group]] = place[group[0]] if group else 0
        if self.spec.lonely_psu == "collapse":
            sizes = np.bincount(leader[strata.number[psu_units]], minlength=len(labels))
            in_order = sorted(np.flatnonzero(sizes).tolist(), key=lambda stratum: _natural(labels[stratum]))
            leader = _collapsed(in_order, sizes)[leader]
        return np.asarray(first_units[leader[strata.number[psu_units]]])


def _natural(label: str) -> list[str | int]:
    return [int(part) if place % 2 else part for place, part in enumerate(re.split(r"([0-9]+)", label))]


def _collapsed(in_order: list[int], sizes: Ints) -> Ints:
    """Join each lonely stratum to the next in order, and a last one to the group before it."""
    leader = np.arange(len(sizes))
    waiting = None
    for stratum in in_order:
        if waiting is not None:
            leader[stratum], waiting = waiting, None
        elif sizes[stratum] == 1:
            waiting = stratum
    if waiting is not None and len(in_order) > 1:
        leader[waiting] = leader[in_order[-2]]
    return leader
