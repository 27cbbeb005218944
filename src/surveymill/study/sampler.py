"""A declared design on one population: its probabilities, and its samples."""

import itertools
import math
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats, Ints
from surveymill.core.columns import ROW
from surveymill.core.database import Database, query
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.rules import Between, ColumnRules, enforce
from surveymill.index.population import inclusion_probabilities
from surveymill.inputs.codes import near_misses
from surveymill.sampling.selection import Sampford, Simple, Systematic, subsets
from surveymill.study.spec import Sampling
from surveymill.study.tables import MemoryTable
from surveymill.survey.auxiliary.known import stratum_label


@dataclass(frozen=True)
class Samples:
    """Several samples, one after another."""

    rows: Ints  # of the population
    sample: Ints  # ascending from 0
    weight: Floats  # of each sample: its probability in an enumeration, and else 1

    def __len__(self) -> int:
        return len(self.weight)

    def take(self, chosen: Ints) -> "Samples":
        """`chosen` must ascend."""
        starts, ends = (np.searchsorted(self.sample, chosen, side) for side in ("left", "right"))
        sample = np.repeat(np.arange(len(chosen)), ends - starts)
        return Samples(self.rows[_ranges(starts, ends - starts)], sample, self.weight[chosen])


def _ranges(starts: Ints, lengths: Ints) -> Ints:
    return np.asarray(np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum()))


class Sampler:
    def __init__(self, population: MemoryTable, design: Sampling) -> None:
        self.design, self.source = design, population.label
        placed = _placed(population, design)
        self.psu: Ints = placed["psu"]  # of each row
        self._members, self.psu_rows = np.argsort(self.psu, kind="stable"), np.bincount(self.psu)
        self._starts = np.cumsum(self.psu_rows) - self.psu_rows
        self.stratum: Ints = placed["stratum"][self._members[self._starts]]  # of each PSU
        self.labels: list[str] = list(placed["label"][np.unique(placed["stratum"], return_index=True)[1]])
        self.stratum_psus = np.bincount(self.stratum)
        self.drawn = self._sizes()
        self.taken = self._second_stage()

        measure = np.split(
            np.bincount(self.psu, placed["measure"]).astype(float), np.cumsum(self.stratum_psus)[:-1]
        )
        self.probability = np.concatenate(
            [
                inclusion_probabilities(sizes if design.is_pps else np.ones(len(sizes)), int(n))
                for sizes, n in zip(measure, self.drawn, strict=True)
            ]
        )
        self._certain = np.flatnonzero(self.probability == 1)
        uncertain = np.flatnonzero(self.probability < 1)
        by_stratum = np.split(uncertain, np.flatnonzero(np.diff(self.stratum[uncertain])) + 1)
        self._selections = [(psus, self._selection(psus)) for psus in by_stratum if len(psus)]

    @property
    def rows_a_sample(self) -> int:
        """On average."""
        return math.ceil(self.probability @ self.taken)

    def draw(self, count: int, rng: np.random.Generator) -> Samples:
        drawn = [psus[selection.draw(count, rng)] for psus, selection in self._selections]
        chosen = np.sort(np.hstack([np.tile(self._certain, (count, 1)), *drawn]), axis=1)
        psus = chosen.ravel()
        places = _ranges(self._starts[psus], self.taken[psus])
        offsets = np.cumsum(self.taken[psus]) - self.taken[psus]
        order = np.argsort(psus, kind="stable")
        distinct, firsts, times = np.unique(psus[order], return_index=True, return_counts=True)
        for at in np.flatnonzero(self.taken[distinct] < self.psu_rows[distinct]):
            psu, own = distinct[at], offsets[order[firsts[at] :][: times[at]]]
            within = subsets(self.psu_rows[psu], self.taken[psu], times[at], rng)
            places[own[:, None] + np.arange(self.taken[psu])] = self._starts[psu] + within
        sample = np.repeat(np.arange(count), self.taken[chosen].sum(axis=1))
        return Samples(self._members[places], sample, np.ones(count))

    def every(self, limit: int) -> Samples | None:
        """All the samples with their probabilities, or None if there are more than `limit`."""
        chosen, chance = self._certain[None], np.ones(1)
        for psus, selection in self._selections:
            if not (found := selection.every(limit // len(chosen))):
                return None
            earlier, own = np.divmod(np.arange(len(chosen) * len(found[0])), len(found[0]))
            chosen = np.hstack([chosen[earlier], psus[found[0][own]]])
            chance = chance[earlier] * found[1][own]
        chosen = np.sort(chosen, axis=1)
        ways = {psu: math.comb(self.psu_rows[psu], self.taken[psu]) for psu in np.unique(chosen).tolist()}
        counts = [math.prod(ways[psu] for psu in psus) for psus in chosen.tolist()]
        if sum(counts) > limit:
            return None
        subsamples = {psu: self._subsamples(psu) for psu in ways}
        listed = (itertools.product(*(subsamples[psu] for psu in psus)) for psus in chosen.tolist())
        rows = [row for samples in listed for sample in samples for part in sample for row in part]
        lengths = np.repeat(self.taken[chosen].sum(axis=1), counts)
        return Samples(
            np.array(rows), np.repeat(np.arange(len(lengths)), lengths), np.repeat(chance / counts, counts)
        )

    def _subsamples(self, psu: int) -> list[tuple[int, ...]]:
        members = self._members[self._starts[psu] :][: self.psu_rows[psu]].tolist()
        return list(itertools.combinations(members, self.taken[psu]))

    def _selection(self, psus: Ints) -> Simple | Systematic:
        probability = self.probability[psus]
        n = round(probability.sum())
        if self.design.type != "systematic-pps":
            return (Sampford if self.design.is_pps else Simple)(probability, n)
        orders = {"file": np.arange(len(psus)), "size": np.argsort(-probability, kind="stable")}
        return Systematic(probability, n, orders.get(self.design.order))

    def _sizes(self) -> Ints:
        """One size for all strata takes a smaller stratum whole."""
        size = self.design.size
        if isinstance(size, int):
            sizes = np.minimum(size, self.stratum_psus) if self.design.strata else np.array([size])
        else:
            unknown, unsized = sorted(set(size) - set(self.labels)), sorted(set(self.labels) - set(size))
            if unknown or unsized:
                raise InputError(
                    f"design.size must name each stratum of {self.source} and no other, but they differ in "
                    f"{first_few(map(quoted, unknown + unsized))}.{near_misses(unknown, unsized)}"
                )
            sizes = np.array([size[label] for label in self.labels])
        if len(over := np.flatnonzero(sizes > self.stratum_psus)):
            place = f"stratum {quoted(self.labels[over[0]])} of " if self.design.strata else ""
            raise InputError(
                f"design.size asks for {sizes[over[0]]:,}, but {place}{self.source} has only "
                f"{self.stratum_psus[over[0]]:,} to draw from. Lower it."
            )
        return sizes

    def _second_stage(self) -> Ints:
        """Two units at least, so that a cluster's own variance can be estimated."""
        wanted = self.design.units or np.floor((self.design.unit_fraction or 1) * self.psu_rows + 0.5)
        return np.minimum(np.maximum(wanted, 2), self.psu_rows).astype(np.int64)


def _placed(population: MemoryTable, design: Sampling) -> dict[str, NDArray[Any]]:
    with closing(Database()) as db:
        table = population.open(db)
        strata = [table.column(name, "design.strata") for name in design.strata]
        cluster = table.column(design.cluster, "design.cluster") if design.cluster else None
        measure = table.column(design.measure, "design.measure") if design.measure else None
        rows = ColumnRules(table)
        rules = [rows.complete(column, "stratum") for column in strata]
        rules += [rows.complete(cluster, "cluster")] if cluster else []
        rules += (
            rows.amount(measure, "measure of size", Between(0, above=True), "positive") if measure else []
        )
        enforce(db, rules)
        select = query(
            "study/placed",
            population=table.relation,
            stratum=stratum_label(strata),
            cluster=cluster.code() if cluster else ROW,
            measure=measure.number() if measure else "1::double",
        )
        return db.arrays(select)
