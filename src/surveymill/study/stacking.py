"""Lay many samples out as one survey, in which each has its own strata, controls and domain.

One pass through the production estimators then estimates them all.
"""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.database import Database
from surveymill.spec.design import DesignSpec
from surveymill.study.sampler import Sampler, Samples
from surveymill.study.tables import MemoryTable
from surveymill.survey.auxiliary.frame import Frame
from surveymill.survey.auxiliary.known import MOMENTS

# The columns that a study adds to the population's.
SAMPLE, STRATUM, PSU, UNIT = "study sample", "study stratum", "study PSU", "study unit"
FIRST_STAGE, SECOND_STAGE = "study first stage", "study second stage"


@dataclass(frozen=True)
class Stacker:
    population: MemoryTable
    sampler: Sampler

    @property
    def design(self) -> DesignSpec:
        sampling = self.sampler.design
        sizes = [FIRST_STAGE, SECOND_STAGE] if sampling.cluster else [FIRST_STAGE]
        return DesignSpec(
            strata=[SAMPLE, STRATUM] if sampling.strata else [SAMPLE],
            clusters=[PSU, UNIT] if sampling.cluster else [],
            probability=sizes if sampling.is_pps else [],
            population_size=[] if sampling.is_pps else sizes,
        )

    def rows(self, samples: Samples) -> MemoryTable:
        sampler, psu = self.sampler, self.sampler.psu[samples.rows]
        sizes = sampler.stratum_psus[sampler.stratum], sampler.psu_rows
        probabilities = sampler.probability, sampler.taken / sampler.psu_rows
        first, second = probabilities if sampler.design.is_pps else sizes
        added: dict[str, np.ndarray] = {SAMPLE: samples.sample, PSU: psu, UNIT: np.arange(len(psu))}
        added |= {FIRST_STAGE: first[psu], SECOND_STAGE: second[psu]}
        if sampler.design.strata:
            added[STRATUM] = np.array(sampler.labels, dtype=object)[sampler.stratum[psu]]
        return self.population.take(samples.rows).plus(added)

    def design_weights(self, samples: Samples) -> Floats:
        sampler = self.sampler
        return np.asarray((sampler.psu_rows / sampler.taken / sampler.probability)[sampler.psu[samples.rows]])

    def everyone(self) -> Samples:
        """The whole population as one sample."""
        rows = len(self.population)
        return Samples(np.arange(rows), np.zeros(rows, dtype=np.int64), np.ones(1))

    def moments(self, variable: str | None) -> MemoryTable:
        """What production would take from the population as a frame, in the form of a file of moments."""
        design = self.design.model_copy(update={"strata": self.design.strata[1:]})
        with closing(Database()) as db:
            frame = Frame(db, self.rows(self.everyone()).open(db), design, variable)
            known = frame.under_sampford() if design.probability else frame.moments
        columns = {name: known[name] for name in MOMENTS if name in known.columns}
        if design.probability:  # Rounding, or the approximation, can take a variance of zero below it.
            columns["variance_of_total"] = np.maximum(columns["variance_of_total"], 0)
        return MemoryTable("the population's moments").plus(
            {STRATUM: np.array(known.labels, dtype=object), **columns}
        )


def for_each_sample(table: MemoryTable, count: int) -> MemoryTable:
    sample, line = np.divmod(np.arange(count * len(table)), len(table))
    return table.take(line).plus({SAMPLE: sample})
