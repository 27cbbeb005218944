"""The stages of a survey wave, with the earlier waves that its changes and averages need."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from surveymill.core.database import Database, Relation
from surveymill.core.rules import Fault, Gate, Rule, as_rules
from surveymill.core.stages import Descriptions, Diagnostics, TableLayout, VarianceJob, Weighted
from surveymill.inputs.sources import Inputs, Source
from surveymill.sampling.units import lonely_rules
from surveymill.spec import Estimate, Spec
from surveymill.survey.adjustments.weights import ADJUSTMENTS, diagnostics, weight
from surveymill.survey.comparability import comparison_faults, stacking_faults
from surveymill.survey.figures import Series, comparisons
from surveymill.survey.gaps import gap_rules, missing_share_rules, response_counts
from surveymill.survey.mistakes import likely_mistakes
from surveymill.survey.replicates import replicates_of
from surveymill.survey.resolved import ResolvedEstimate, resolve
from surveymill.survey.statistics.catalogue import STATISTICS, refuse_unsuitable_methods
from surveymill.survey.totals import tabulate
from surveymill.survey.variance.replication import ReplicationJob
from surveymill.survey.variance.taylor import TaylorJob
from surveymill.survey.wave import OpenWave, ValidWave, WeightedWave, open_wave, wave_sources

if TYPE_CHECKING:
    from surveymill.survey.auxiliary.stages import AuxiliaryEstimates


def describe(spec: Spec) -> Descriptions:
    return Descriptions(
        {estimate.name: STATISTICS[estimate.statistic].describe(estimate) for estimate in spec.estimate},
        [adjustment.describe(spec) for adjustment in ADJUSTMENTS],
    )


def sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    found = [source for name in _needs(spec, inputs, wave) for source in wave_sources(spec, inputs, name)]
    if _uses_auxiliary(spec):
        from surveymill.survey.auxiliary.stages import population_sources

        found += population_sources(spec, wave)
    return found


def validate(db: Database, spec: Spec, inputs: Inputs, wave: str, require: Gate) -> "ValidSurvey":
    refuse_unsuitable_methods(spec)
    if _uses_auxiliary(spec):
        from surveymill.survey.auxiliary.stages import check_scope

        check_scope(spec)
    needs = _needs(spec, inputs, wave)
    matched = len(needs) > 1 and not spec.has_independent_waves
    opened = {
        name: open_wave(db, spec, inputs, name, list(map(spec.variance_of, estimates)), matched)
        for name, estimates in needs.items()
    }
    resolved = _resolve(spec, needs, opened)
    require(_of_all({name: one.column_rules(list(resolved[name].values())) for name, one in opened.items()}))
    require(_of_all({name: one.units.stage_rules() for name, one in opened.items()}))
    waves = {
        name: ValidWave(**vars(one), estimates=resolved[name], design=one.read_design(inputs))
        for name, one in opened.items()
    }
    lonely = _of_all({name: lonely_rules(db, one.design, one.methods) for name, one in waves.items()})
    require(as_rules(db, [*lonely, *_soundness_checks(*waves.values())]))
    auxiliary = None
    if _uses_auxiliary(spec):
        from surveymill.survey.auxiliary.stages import AuxiliaryEstimates

        auxiliary = AuxiliaryEstimates(waves[wave], inputs)
        for rules in auxiliary.rules():
            require(rules)
    earlier = [name for name in reversed(inputs.waves()) if name < wave] if len(needs) > 1 else []
    lags = {name: lag for lag, name in enumerate([wave, *earlier])}
    return ValidSurvey(spec, {lags[name]: one for name, one in waves.items()}, auxiliary)


@dataclass(frozen=True)
class ValidSurvey:
    spec: Spec
    waves: Mapping[int, ValidWave]  # by lag: 0 is the wave being estimated
    auxiliary: "AuxiliaryEstimates | None"

    def weight(self, require: Gate) -> "WeightedSurvey":
        waves = {lag: WeightedWave(**vars(one), weights=weight(one.cells)) for lag, one in self.waves.items()}
        require(_of_all({one.name: one.weights.rules for one in waves.values()}))
        return WeightedSurvey(self.spec, waves, self.auxiliary)


@dataclass(frozen=True)
class WeightedSurvey(Weighted):
    spec: Spec
    waves: Mapping[int, WeightedWave]
    auxiliary: "AuxiliaryEstimates | None"

    @property
    def db(self) -> Database:
        return self.waves[0].db

    def diagnostics(self) -> Diagnostics:
        wave = self.waves[0]
        found = diagnostics(wave.cells, wave.weights)
        strata, psus = (float(level.number[-1] + 1) for level in wave.design.levels[:2])
        summary = {"strata": strata, "psus": psus} | found.summary | response_counts(wave)
        summary["sampled"] += wave.microdata.absent_count
        if wave.microdata.corrections:
            summary["manual_corrections"] = wave.microdata.corrections
        return replace(found, summary=summary)

    def release_rules(self) -> list[Rule]:
        limit = self.spec.publication.max_missing_pct if self.spec.publication else None
        return [] if limit is None else list(missing_share_rules(self.waves[0], limit))

    def aggregate(self) -> list[VarianceJob]:
        spec = self.spec
        general = [estimate for estimate in spec.estimate if spec.variance_of(estimate).is_general]
        figures = {
            lag: tabulate(wave, [estimate for estimate in general if estimate.name in wave.estimates])
            for lag, wave in self.waves.items()
        }
        by_method: dict[str, list[Series]] = {}
        for estimate in general:
            variance = spec.variance_of(estimate)
            waves = {lag: found[estimate.name] for lag, found in figures.items() if estimate.name in found}
            series = Series(estimate, variance, spec.survey.confidence, waves, spec.has_independent_waves)
            by_method.setdefault(variance.model_dump_json(), []).append(series)
        jobs = [self._job(series) for series in by_method.values()]
        return [*jobs, *self.auxiliary.jobs(self.waves[0])] if self.auxiliary else jobs

    def contributors(self, name: str, wave: str, company: Sequence[str]) -> list[Relation]:
        if not (holder := self._holding(name, wave)):
            return []
        columns = [holder.table.column(one, "the disclosure rules") for one in company]
        selects = holder.estimates[name].contributors(holder.weights.rows, columns)
        return [self.db.view("contributors", select) for select in selects]

    def layout(self, name: str, wave: str) -> TableLayout | None:
        holder = self._holding(name, wave)
        return holder.estimates[name].layout if holder else None

    def unit_weights(self) -> str:
        return self.waves[0].unit_weights()

    def _holding(self, name: str, wave: str) -> WeightedWave | None:
        return next((one for one in self.waves.values() if one.name == wave and name in one.estimates), None)

    def _job(self, series: list[Series]) -> VarianceJob:
        variance = series[0].variance
        if variance.facts.linearises:
            return TaylorJob(series)
        waves = {lag: self.waves[lag] for lag in sorted({lag for one in series for lag in one.waves})}
        replicates = {lag: replicates_of(wave.cells, wave.design, variance) for lag, wave in waves.items()}
        return ReplicationJob(variance, series, replicates)


def _uses_auxiliary(spec: Spec) -> bool:
    """Whether to import auxiliary/ at all."""
    return any(not spec.variance_of(one).is_general for one in spec.estimate)


def _needs(spec: Spec, inputs: Inputs, wave: str) -> dict[str, list[Estimate]]:
    """The waves needed, newest first, with the estimates that need each. Lags count waves that exist."""
    needs = {wave: spec.estimate}
    if any(comparisons(estimate) for estimate in spec.estimate):
        earlier = [name for name in reversed(inputs.waves()) if name < wave]
        for lag, name in enumerate(earlier, 1):
            if estimates := [estimate for estimate in spec.estimate if _uses(estimate, lag, len(earlier))]:
                needs[name] = estimates
    return needs


def _uses(estimate: Estimate, lag: int, available: int) -> bool:
    return lag in estimate.changes or any(lag < span <= available + 1 for span in estimate.averages)


def _resolve(
    spec: Spec, needs: Mapping[str, list[Estimate]], opened: Mapping[str, OpenWave]
) -> dict[str, dict[str, ResolvedEstimate]]:
    """By wave and then by name, the estimates that are made from each wave."""
    resolved: dict[str, dict[str, ResolvedEstimate]] = {name: {} for name in needs}
    for estimate in spec.estimate:
        names = [name for name, its in needs.items() if any(one is estimate for one in its)]
        for name, one in zip(names, resolve(estimate, [opened[name].cells for name in names]), strict=True):
            resolved[name][estimate.name] = one
    return resolved


def _soundness_checks(wave: ValidWave, *earlier: ValidWave) -> Iterator[Rule | Fault]:
    """What would make a figure wrong although it can be computed."""
    yield from gap_rules(wave)
    yield from stacking_faults(wave)
    yield from likely_mistakes(wave)
    for one in earlier:
        yield from comparison_faults(wave, one)
        yield from (fault._replace(name=f"{fault.name} ({one.name})") for fault in stacking_faults(one))
        yield from (replace(rule, name=f"{rule.name} ({one.name})") for rule in gap_rules(one))


def _of_all(by_wave: Mapping[str, list[Rule]]) -> list[Rule]:
    """An earlier wave must be sound too, but its warnings were given when it was the current one."""
    (_, rules), *earlier = by_wave.items()
    for wave, its_rules in earlier:
        rules = rules + [replace(rule, name=f"{rule.name} ({wave})") for rule in its_rules if rule.blocking]
    return rules
