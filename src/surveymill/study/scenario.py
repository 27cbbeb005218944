"""A study: each design on each population is a scenario, which runs in batches that need no Prefect."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.database import Database
from surveymill.core.errors import InputError, counted, quoted
from surveymill.core.rules import ColumnRules, enforce
from surveymill.inputs.conditions import condition
from surveymill.spec import CALIBRATED_VARIANCES, REPLICATE_METHODS
from surveymill.study.formulas import formula_lines
from surveymill.study.measures import Performance
from surveymill.study.populations import populations
from surveymill.study.report import Line, Report, line
from surveymill.study.sampler import Sampler, Samples
from surveymill.study.spec import MAX_SAMPLES, Candidate, Sampling, Studied, StudySpec
from surveymill.study.stacking import PopulationControls, Stacker
from surveymill.study.tables import MemoryTable
from surveymill.study.trials import FIELDS, Batch, BatchOutcome, IndexTrial, StudiedFigure, SurveyTrial, Trial
from surveymill.survey.auxiliary.stages import BY_STATISTIC
from surveymill.survey.statistics.catalogue import STATISTICS

_MOST_SAMPLES_A_BATCH, _MOST_ROWS_A_BATCH = 1000, 200_000
# The spec is at fault, and not the luck of the draw, if this many samples in a row are refused.
_PILOT_SAMPLES = 8


class Scenario:
    """`stream` tells its random numbers from those of the other scenarios."""

    def __init__(
        self, spec: StudySpec, name: str, population: MemoryTable, design: Sampling, stream: int
    ) -> None:
        self.spec, self.population_name, self.design = spec, name, design
        self.seed, self.sampler = (spec.study.seed, stream), Sampler(population, design)
        _require_values(population, spec.estimate)
        self.trials = _trials(spec, Stacker(population, self.sampler))
        self.truths: dict[StudiedFigure, float] = {}
        for trial in self.trials:
            if any(name not in {cell.estimate for cell in self.truths} for name, _ in trial.names):
                self.truths |= {
                    one.cell: one.row.estimate for one in trial.census() if one.row.estimate is not None
                }
            self._pilot(trial)
        if lacking := [
            one.name for one in spec.compared if one.name not in {c.estimate for c in self.truths}
        ]:
            raise InputError(
                f'The estimate "{lacking[0]}" has no value in {population.label}. Check its keys.'
            )
        self.listed = self._enumeration()
        self.batches = self._batches()

    def lines(self, outcomes: Sequence[BatchOutcome]) -> list[Line]:
        """From the outcomes of its batches, in their order."""
        lines = []
        for studied in self.spec.compared:
            for figure, truth in self.truths.items():
                if figure.estimate == studied.name:
                    with np.errstate(all="ignore"):
                        lines += self._figure_lines(figure, truth, studied.variances, outcomes)
        return lines

    def _figure_lines(
        self,
        figure: StudiedFigure,
        truth: float,
        candidates: list[Candidate],
        outcomes: Sequence[BatchOutcome],
    ) -> list[Line]:
        settings, weight = self.spec.study, np.concatenate([outcome.weight for outcome in outcomes])
        lines, baseline = [], None
        for candidate in candidates:
            cell = figure._replace(variance=candidate.title)
            found = Performance(_values(cell, outcomes), weight, truth, settings.target == "mse")
            if candidate.normal or candidate.fewer_df:
                found.with_df(
                    found.df + (np.inf if candidate.normal else -candidate.fewer_df), settings.confidence
                )
            baseline = baseline or found
            measures = found.measures(baseline)
            refusals = sum((one.refusals[cell.estimate, cell.variance] for one in outcomes), Counter[str]())
            notes = [f"{counted(n, 'sample')} refused: {why}" for why, n in refusals.most_common()]
            lines.append(
                line(
                    population=self.population_name,
                    design=self.design.label,
                    estimate=cell.estimate,
                    domain=";".join(f"{column}={code}" for column, code in cell.domain),
                    term=cell.term,
                    variance=cell.variance,
                    basis="enumeration" if self.listed else "simulation",
                    samples=len(weight),
                    no_estimate=int(np.isnan(found.estimate).sum()),
                    no_variance=int((np.isnan(found.variance) & ~np.isnan(found.estimate)).sum()),
                    truth=truth,
                    note="; ".join(notes if self.listed else notes + found.doubts()),
                    **{name: one.value for name, one in measures.items()},
                    **{f"{name}_se": 0.0 if self.listed else one.error for name, one in measures.items()},
                    **found.robust(),
                )
            )
        return lines

    def _enumeration(self) -> Samples | None:
        wanted = self.spec.study.samples
        listed = self.sampler.every(wanted if isinstance(wanted, int) else MAX_SAMPLES)
        if not listed and not isinstance(wanted, int):
            raise InputError(
                f'The design "{self.design.label}" has more than {MAX_SAMPLES:,} samples, or a random '
                "order, so they cannot all be listed. Set study.samples to a number."
            )
        return listed

    def _batches(self) -> list[Batch]:
        """Their sizes follow from the design alone, so no result depends on workers or estimators."""
        total = len(self.listed) if self.listed else int(self.spec.study.samples)
        size = int(np.clip(_MOST_ROWS_A_BATCH // self.sampler.rows_a_sample, 1, _MOST_SAMPLES_A_BATCH))
        parts = np.split(np.arange(total), range(size, total, size))
        return [
            Batch(
                self.sampler,
                self.trials,
                len(part),
                (*self.seed, number),
                self.listed and self.listed.take(part),
            )
            for number, part in enumerate(parts, 1)
        ]

    def _pilot(self, trial: Trial) -> None:
        """Raise a refusal that every sample would meet, before the study spends time on each."""
        samples = self.sampler.draw(_PILOT_SAMPLES, np.random.default_rng(self.seed))
        refusal = None
        for place in np.flatnonzero(trial.feasible(samples)):
            try:
                trial.estimate(samples.take(np.array([place])))
                return
            except InputError as error:
                refusal = error
        if refusal:
            raise InputError(f'The samples of the design "{self.design.label}" are refused.\n{refusal}')


def _values(cell: StudiedFigure, outcomes: Sequence[BatchOutcome]) -> Floats:
    return np.hstack(
        [one.values.get(cell, np.full((len(FIELDS), len(one.weight)), np.nan)) for one in outcomes]
    )


def _require_values(population: MemoryTable, estimates: list[Studied]) -> None:
    """Some estimators refuse a missing value. Say so once, and not for each sample that draws one."""
    strict = [
        one
        for one in estimates
        if STATISTICS[one.statistic].if_incomplete
        or one.statistic in BY_STATISTIC
        or any(c.method in CALIBRATED_VARIANCES for c in one.variances)
    ]
    with closing(Database()) as db:
        rows, rules = ColumnRules(population.open(db)), []
        for one in strict:
            used_by = f"the estimate {quoted(one.name)}"
            among = condition(db, rows.table, one.where, used_by) if one.where else "true"
            for name in (one.variable or "", *one.predictors):
                rule = rows.complete(rows.table.column(name, used_by), "variable", among, numeric=True)
                rules.append(replace(rule, remedy=f"Fill them in for {used_by}, or set population.where."))
        enforce(db, rules)


def _trials(spec: StudySpec, stacker: Stacker) -> list[Trial]:
    """Estimates share a trial if they share their weights. Each replicate method has its own."""
    groups: dict[tuple[object, ...], list[tuple[Studied, Candidate]]] = defaultdict(list)
    for one in spec.estimate:
        for candidate in one.variances:
            replicated = candidate.method if candidate.method in REPLICATE_METHODS else None
            groups[repr(one.calibration), one.auxiliary, replicated].append((one, candidate))
    confidence, trials = spec.study.confidence, list[Trial]()
    for compared in groups.values():
        first = compared[0][0]
        controls = PopulationControls(stacker.population, first.calibration) if first.calibration else None
        needs_moments = first.auxiliary or any(candidate.joint for _, candidate in compared)
        moments = stacker.moments(first.auxiliary) if needs_moments else None
        trials.append(SurveyTrial(stacker, confidence, compared, controls, moments))
    return trials + [IndexTrial(stacker, confidence, one, c) for one in spec.index for c in one.variances]


class Study:
    """Making one reads the population and refuses what cannot be studied."""

    def __init__(self, spec: StudySpec, folder: Path) -> None:
        self.spec = spec
        found = populations(spec.population, folder, spec.study.seed)
        by_formulas = spec.study.samples == "formulas"
        self._known = formula_lines(spec, found) if by_formulas else []
        pairs = itertools.product(found.items(), [] if by_formulas else spec.design)
        self.scenarios = [
            Scenario(spec, name, population, design, stream)
            for stream, ((name, population), design) in enumerate(pairs, len(found))
        ]
        self.batches = [batch for scenario in self.scenarios for batch in scenario.batches]

    def report(self, outcomes: Sequence[BatchOutcome]) -> Report:
        """`outcomes` are those of the batches, in their order."""
        lines, remaining = list(self._known), iter(outcomes)
        for scenario in self.scenarios:
            lines += scenario.lines([next(remaining) for _ in scenario.batches])
        return Report(self.spec.study.name, self.spec.study.confidence, lines)
