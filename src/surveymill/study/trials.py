"""Put stacks of samples through the production estimators. A batch of them is a study's unit of work."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from surveymill import pipeline
from surveymill.core.arrays import Flags, Floats, Ints
from surveymill.core.columns import Table
from surveymill.core.database import Database, identifier
from surveymill.core.errors import InputError
from surveymill.core.results import Domain, Row
from surveymill.core.rules import sql_gate
from surveymill.core.stages import Scope, Weighted
from surveymill.spec import REPLICATE_METHODS, Auxiliary, DesignSpec, Index, Input, Spec
from surveymill.spec.index import PriceGate
from surveymill.spec.survey import Survey
from surveymill.study.sampler import Sampler, Samples
from surveymill.study.spec import Candidate, Studied, StudiedIndex
from surveymill.study.stacking import SAMPLE, UNIT, PopulationControls, Stacker, for_each_sample
from surveymill.study.tables import MemoryInputs, MemoryTable
from surveymill.survey.auxiliary.estimator import AuxiliaryJob
from surveymill.survey.auxiliary.stages import BY_STATISTIC

_FIRST_YEAR = 2000
_ONE, _ROOT = "study weight", "all"
# Calibration inverts a dense matrix with a row for each control of a stack.
_MOST_CONTROLS = 1000
# A replicate reweights a whole stack, and the stack has more replicates the more samples it has.
_MOST_REPLICATE_WEIGHTS, _MOST_REPLICATE_CONTROLS = 4_000_000, 100


class StudiedFigure(NamedTuple):
    """A figure with one of its variance estimators."""

    estimate: str
    domain: Domain
    term: str
    variance: str


class Estimated(NamedTuple):
    sample: int
    cell: StudiedFigure
    row: Row
    variance: float  # the row has none if it is negative
    has_negative_weight: bool = False


def _weighted(db: Database, spec: Spec, inputs: MemoryInputs, wave: str) -> list[Weighted]:
    gate = sql_gate(db)
    return pipeline.weight(pipeline.validate(db, spec, inputs, wave, gate, Scope(open_waves=False)), gate)


def _rows(weighted: list[Weighted]) -> Iterator[tuple[Row, float]]:
    for job in pipeline.aggregate(weighted):
        results = [job.run(part) for part in range(job.parts)]
        rows = job.finish(results)
        if isinstance(job, AuxiliaryJob):
            yield from zip(rows, results[0].variance.tolist(), strict=True)
        else:
            yield from ((row, math.nan if row.se is None else row.se**2) for row in rows)


@dataclass(frozen=True)
class SurveyTrial:
    """Estimates that share their weights, each with one variance estimator."""

    stacker: Stacker
    confidence: float
    compared: list[tuple[Studied, Candidate]]
    controls: PopulationControls | None = None
    moments: MemoryTable | None = None

    @property
    def names(self) -> list[tuple[str, str]]:
        return [(one.name, candidate.title) for one, candidate in self.compared]

    @property
    def stack_size(self) -> int:
        sampler, method = self.stacker.sampler, self.compared[0][1].method
        controls = len(self.controls.totals) if self.controls else 0
        if method not in REPLICATE_METHODS:
            return max(_MOST_CONTROLS // controls, 1) if controls else 1000
        size = math.isqrt(_MOST_REPLICATE_WEIGHTS // (sampler.rows_a_sample * int(sampler.drawn.sum())))
        return max(min(size, _MOST_REPLICATE_CONTROLS // controls) if controls else size, 1)

    def feasible(self, samples: Samples) -> Flags:
        if not self.controls:
            return np.ones(len(samples), dtype=bool)
        return self.controls.reachable(samples, self.stacker.design_weights(samples))

    def estimate(self, samples: Samples) -> list[Estimated]:
        tables = {"controls": self.controls.table if self.controls else None, "moments": self.moments}
        stacked = {role: for_each_sample(table, len(samples)) for role, table in tables.items() if table}
        return self._estimate(self.stacker.design, self.stacker.rows(samples), stacked)

    def census(self) -> list[Estimated]:
        """The true figures: those of the whole population, unweighted."""
        plain = [
            (
                one.model_copy(update={"statistic": "mean"}) if one.statistic in BY_STATISTIC else one,
                Candidate(),
            )
            for one in {one.name: one for one, _ in self.compared}.values()
        ]
        rows = _as_census(self.stacker)
        return replace(self, compared=plain, controls=None)._estimate(DesignSpec(weight=_ONE), rows, {})

    def _estimate(
        self, design: DesignSpec, rows: MemoryTable, tables: dict[str, MemoryTable]
    ) -> list[Estimated]:
        named = {f"{name}: {title}": (name, title) for name, title in self.names}
        estimates = [
            one.model_copy(update={"name": name, "by": [SAMPLE, *one.by], "variance": candidate})
            for name, (one, candidate) in zip(named, self.compared, strict=True)
        ]
        margins = self.controls.margins if self.controls else None
        # Not validated again: a slope takes no `by`, but here every domain has the same population.
        spec = Spec.model_construct(
            survey=Survey(name="study", confidence=self.confidence),
            design=design,
            calibration=margins and margins.model_copy(update={"within": [SAMPLE, *margins.within]}),
            auxiliary=Auxiliary(variable=self.compared[0][0].auxiliary, moments="moments"),
            estimate=estimates,
        )
        wave = str(_FIRST_YEAR)
        with closing(Database()) as db:
            weighted = _weighted(db, spec, MemoryInputs(tables, {wave: rows}), wave)
            found = [(row, variance) for row, variance in _rows(weighted) if row.codes]
            negative = _with_negative_weights(*weighted) if margins else set()
        return [
            Estimated(
                int(row.codes[0][1]),
                StudiedFigure(named[row.name][0], row.codes[1:], row.term, named[row.name][1]),
                row,
                variance,
                row.codes[0][1] in negative,
            )
            for row, variance in found
        ]


def _with_negative_weights(estimation: Weighted) -> set[str]:
    return set(
        estimation.db.distinct(f"({estimation.unit_weights()})", identifier(SAMPLE), "final_weight < 0")
    )


def _as_census(stacker: Stacker) -> MemoryTable:
    return stacker.rows(stacker.everyone()).plus({_ONE: np.ones(len(stacker.population))})


@dataclass(frozen=True)
class IndexTrial:
    """Each sample is a cell under one root, and each column of prices is a year."""

    stacker: Stacker
    confidence: float
    index: StudiedIndex
    candidate: Candidate
    stack_size: int = 500

    @property
    def names(self) -> list[tuple[str, str]]:
        return [(self.index.name, self.candidate.title)]

    def feasible(self, samples: Samples) -> Flags:
        return np.ones(len(samples), dtype=bool)

    def estimate(self, samples: Samples) -> list[Estimated]:
        return self._estimate(self.stacker.design, self.stacker.rows(samples), len(samples))

    def census(self) -> list[Estimated]:
        return replace(self, candidate=Candidate())._estimate(
            DesignSpec(weight=_ONE), _as_census(self.stacker), 1
        )

    def _estimate(self, design: DesignSpec, rows: MemoryTable, count: int) -> list[Estimated]:
        index, price = self.index, "study price"
        columns = [Table("", rows.label, rows.columns).column(name, "index.prices") for name in index.prices]
        years = {
            str(year): rows.renamed({UNIT: UNIT, column.name: price})
            for year, column in enumerate(columns, _FIRST_YEAR)
        }
        structure = {
            "code": np.array([_ROOT, *map(str, range(count))], dtype=object),
            "parent": np.array([None, *[_ROOT] * count], dtype=object),
            "weight": np.array([np.nan, *[1.0] * count]),
        }
        spec = Spec(
            survey=Survey(name="study", confidence=self.confidence),
            input=Input(waves="{wave}", id=UNIT, sample="sample"),
            design=design,
            variance=self.candidate,
            index=Index(
                name=index.name,
                price=price,
                value=index.value,
                cell=SAMPLE,
                structure="structure",
                base=min(years),
                changes=[1],
                contributions=False,
                gate=PriceGate(outliers="ignore"),
            ),
        )
        inputs = MemoryInputs(
            {"sample": rows, "structure": MemoryTable("the structure").plus(structure)}, years
        )
        cell = StudiedFigure(index.name, (), "", self.candidate.title)
        with closing(Database()) as db:
            return [
                Estimated(int(row.codes[0][1]), cell, row, variance)
                for row, variance in _rows(_weighted(db, spec, inputs, max(years)))
                if row.measure == "pct_1" and row.codes[0][1] != _ROOT
            ]


Trial = SurveyTrial | IndexTrial


INFEASIBLE = "no weights of the kind asked for meet the controls"
# What is kept of each sample's figure. All are NaN if it has none.
FIELDS = ("estimate", "variance", "low", "high", "df", "has_negative_weight")


@dataclass(frozen=True)
class BatchOutcome:
    weight: Floats  # of each sample
    values: dict[StudiedFigure, Floats]  # FIELDS × samples
    refusals: dict[tuple[str, str], Counter[str]]  # by estimate and variance


class Batch:
    """It draws `count` samples from its own stream of random numbers, unless it is given `listed` ones.

    It is no dataclass, because a task runner would then search through all that it holds.
    """

    def __init__(
        self, sampler: Sampler, trials: list[Trial], count: int, seed: tuple[int, ...], listed: Samples | None
    ) -> None:
        self.sampler, self.trials, self.count, self.seed, self.listed = sampler, trials, count, seed, listed

    def samples(self) -> Samples:
        return self.listed or self.sampler.draw(self.count, np.random.default_rng(self.seed))

    def run(self) -> BatchOutcome:
        samples = self.samples()
        values: dict[StudiedFigure, Floats] = defaultdict(lambda: np.full((len(FIELDS), self.count), np.nan))
        refusals: dict[tuple[str, str], Counter[str]] = {}
        for trial in self.trials:
            feasible = trial.feasible(samples)
            reasons = Counter({INFEASIBLE: int((~feasible).sum())})
            places = np.flatnonzero(feasible)
            for start in range(0, len(places), trial.stack_size):
                reasons += _estimate(trial, samples, places[start : start + trial.stack_size], values)
            refusals |= dict.fromkeys(trial.names, +reasons)
        return BatchOutcome(samples.weight, dict(values), refusals)


def _estimate(
    trial: Trial, samples: Samples, places: Ints, values: dict[StudiedFigure, Floats]
) -> Counter[str]:
    """Fill in the values. A stack that is refused is halved, until the samples at fault stand alone."""
    try:
        found = trial.estimate(samples.take(places))
    except InputError as error:
        if len(places) == 1:
            return Counter([_gist(str(error))])
        one, other = np.array_split(places, 2)
        return _estimate(trial, samples, one, values) + _estimate(trial, samples, other, values)
    for sample, cell, row, variance, has_negative_weight in found:
        if row.estimate is not None:
            values[cell][:, places[sample]] = (
                row.estimate,
                variance,
                row.ci_low,
                row.ci_high,
                row.df,
                has_negative_weight,
            )
    return Counter()


def _gist(refusal: str) -> str:
    """A refusal up to the point where it lists the rows or figures of one sample."""
    return refusal.splitlines()[0].split(": ")[0].split(". ")[0]
