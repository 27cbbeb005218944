"""The estimates of a survey wave, with the earlier waves that its changes and averages need."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

from surveymill.checks.rules import Rule
from surveymill.database import Database
from surveymill.estimation.figures import Series, comparisons
from surveymill.estimation.methods import check_methods, is_general, uses_papers
from surveymill.estimation.plan import share_categories
from surveymill.estimation.replicate_job import ReplicateJob
from surveymill.estimation.steps import Diagnostics, VarianceJob
from surveymill.estimation.tabulate import tabulate
from surveymill.estimation.taylor_job import TaylorJob
from surveymill.estimation.wave import Wave, wave_sources
from surveymill.inputs import Inputs, Source
from surveymill.spec import Spec
from surveymill.spec.estimate import Estimate
from surveymill.weighting import diagnostics

if TYPE_CHECKING:
    from surveymill.papers.estimation import PaperEstimates


def _needs(spec: Spec, inputs: Inputs, wave: str) -> dict[int, tuple[str, list[Estimate]]]:
    """By lag, each wave that is needed and the estimates that need it. Lags count the waves that exist."""
    needs = {0: (wave, spec.estimate)}
    if any(comparisons(estimate) for estimate in spec.estimate):
        earlier = [name for name in reversed(inputs.waves()) if name < wave]
        for lag, name in enumerate(earlier, 1):
            if estimates := [estimate for estimate in spec.estimate if _uses(estimate, lag, len(earlier))]:
                needs[lag] = name, estimates
    return needs


def _uses(estimate: Estimate, lag: int, available: int) -> bool:
    return lag in estimate.changes or any(lag < span <= available + 1 for span in estimate.averages)


def survey_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    sources = [
        source
        for name, _ in _needs(spec, inputs, wave).values()
        for source in wave_sources(spec, inputs, name)
    ]
    if uses_papers(spec):
        from surveymill.papers.estimation import paper_sources

        sources += paper_sources(spec, wave)
    return sources


class SurveyEstimation:
    def __init__(self, spec: Spec, inputs: Inputs, wave: str, db: Database | None = None) -> None:
        check_methods(spec)
        if uses_papers(spec):
            from surveymill.papers.scope import check_scope

            check_scope(spec, [estimate for estimate in spec.estimate if not is_general(spec, estimate)])
        self.spec, self.inputs, self.wave, self.db = spec, inputs, wave, db or Database()
        self.independent = spec.design.independent_waves or not (spec.design.clusters or spec.input.id)

    @cached_property
    def waves(self) -> dict[int, Wave]:
        needs = _needs(self.spec, self.inputs, self.wave)
        matched = len(needs) > 1 and not self.independent
        return {
            lag: Wave(self.db, self.spec, self.inputs, name, estimates, matched)
            for lag, (name, estimates) in needs.items()
        }

    def input_rules(self) -> Iterator[list[Rule]]:
        for rounds in zip(*(wave.rules() for wave in self.waves.values()), strict=True):
            yield self._of_all_waves(rounds)
        if uses_papers(self.spec):
            yield from self._papers.rules()

    def weight(self) -> Diagnostics:
        weights, *_ = (wave.weights for wave in self.waves.values())
        design = self.waves[0].design
        summary = {
            "strata": float(design.levels[0].number[-1] + 1),
            "psus": float(design.levels[1].number[-1] + 1),
        }
        summary |= diagnostics.summary(self.db, weights)
        if corrections := self.waves[0].microdata.corrections:
            summary["manual_corrections"] = corrections
        return Diagnostics(summary, {"controls": diagnostics.control_misses(self.db, weights)})

    def weight_rules(self) -> list[Rule]:
        calibration = self.spec.calibration
        return self._of_all_waves(
            [
                diagnostics.weight_rules(wave.weights, calibration, wave.table.label)
                for wave in self.waves.values()
            ]
        )

    def unit_weights(self) -> str:
        """A query for every row's weight, step by step."""
        return f"select * exclude (_unit, _cell) from ({self.waves[0].unit_weights()})"

    def aggregate(self) -> list[VarianceJob]:
        spec = self.spec
        general = [estimate for estimate in spec.estimate if is_general(spec, estimate)]
        for estimate in filter(comparisons, general):
            plans = [wave.plans[estimate.name] for wave in self.waves.values() if estimate.name in wave.plans]
            share_categories(plans)
        figures = {
            lag: tabulate(wave, [estimate for estimate in wave.estimates if estimate in general])
            for lag, wave in self.waves.items()
        }
        by_method: dict[str, list[Series]] = {}
        for estimate in general:
            variance = spec.variance_of(estimate)
            waves = {lag: found[estimate.name] for lag, found in figures.items() if estimate.name in found}
            series = Series(estimate, variance, spec.survey.confidence, waves, self.independent)
            by_method.setdefault(variance.model_dump_json(), []).append(series)
        jobs = [self._job(series) for series in by_method.values()]
        return [*jobs, *self._papers.jobs()] if uses_papers(spec) else jobs

    def contributors(self, name: str, wave: str, company: Sequence[str], part: int = 0) -> str | None:
        for one in self.waves.values():
            if one.name == wave and name in one.plans:
                select = one.plans[name].contributors(one.weights.rows, company, part)
                return self.db.view("contributors", select) if select else None
        return None

    @cached_property
    def _papers(self) -> "PaperEstimates":
        from surveymill.papers.estimation import PaperEstimates

        return PaperEstimates(self.waves[0])

    def _job(self, series: list[Series]) -> VarianceJob:
        variance = series[0].variance
        if variance.method == "taylor":
            return TaylorJob(series)
        lags = sorted({lag for one in series for lag in one.waves})
        return ReplicateJob(variance, series, {lag: self.waves[lag].replicates(variance) for lag in lags})

    def _of_all_waves(self, by_wave: Sequence[list[Rule]]) -> list[Rule]:
        """An earlier wave must be sound too, but its warnings were given when it was the current one."""
        rules = list(by_wave[0])
        for wave, its_rules in list(zip(self.waves.values(), by_wave, strict=True))[1:]:
            rules += [replace(rule, name=f"{rule.name} ({wave.name})") for rule in its_rules if rule.blocking]
        return rules
