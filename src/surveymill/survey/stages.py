"""The stages of a survey wave, with the earlier waves that its changes and averages need."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from surveymill.core import periods
from surveymill.core.arrays import Floats
from surveymill.core.database import Database, Relation, identifier, select
from surveymill.core.results import Row, TableKey
from surveymill.core.rules import Fault, Gate, Rule, as_rules
from surveymill.core.stages import (
    CodeLabels,
    Descriptions,
    Diagnostics,
    ReviewTable,
    TableLayout,
    VarianceJob,
    Weighted,
)
from surveymill.inputs.labels import code_labels, label_sources
from surveymill.inputs.microdata import microdata_sources
from surveymill.inputs.sources import Inputs, Source
from surveymill.sampling.units import lonely_rules
from surveymill.spec import Estimate, Spec
from surveymill.survey.adjustments.weights import ADJUSTMENTS, diagnostics, weight
from surveymill.survey.comparability import comparison_faults, stacking_faults
from surveymill.survey.comparisons import REFERENCE
from surveymill.survey.evidence import survey_evidence
from surveymill.survey.figures import Figures, Series
from surveymill.survey.gaps import gap_rules, missing_share_rules, response_counts
from surveymill.survey.mistakes import likely_mistakes
from surveymill.survey.replicates import replicates_of, supplied_columns
from surveymill.survey.resolved import ResolvedEstimate, resolve
from surveymill.survey.rows import assemble
from surveymill.survey.statistics.catalogue import refuse_unsuitable_methods, statistic_of
from surveymill.survey.streaming import stream
from surveymill.survey.totals import tabulate
from surveymill.survey.treatments import imputation, winsorisation
from surveymill.survey.treatments.history import ReturnHistory
from surveymill.survey.variance.replication import ReplicationJob
from surveymill.survey.variance.streamed_totals import StreamedTotals
from surveymill.survey.variance.taylor import TaylorJob
from surveymill.survey.wave import OpenWave, ValidWave, WeightedWave, open_wave, wave_sources

if TYPE_CHECKING:
    from surveymill.survey.auxiliary.stages import AuxiliaryEstimates


def describe(spec: Spec) -> Descriptions:
    return Descriptions(
        {estimate.name: statistic_of(estimate).describe(estimate) for estimate in spec.estimate},
        [
            *map(imputation.describe, spec.impute),
            *(adjustment.describe(spec) for adjustment in ADJUSTMENTS),
            *map(winsorisation.describe, spec.winsorise),
        ],
    )


def by_weight(spec: Spec) -> list[Spec]:
    """A spec for each weight column. An estimate's own is its design weight, with zero for a blank."""
    specs = []
    for column in sorted({one.weight or "" for one in spec.estimate}):
        own: dict[str, object] = {"estimate": [one for one in spec.estimate if (one.weight or "") == column]}
        if column:
            name = f"{column} or zero"
            own["derive"] = spec.derive | {name: f"coalesce({identifier(column)}, 0)"}
            own["design"] = spec.design.model_copy(update={"weight": name})
        specs.append(spec.model_copy(update=own))
    return specs


def sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    needs = _needs(spec, inputs, _published(spec, inputs, wave))
    found = [source for name in needs for source in wave_sources(spec, inputs, name)]
    found += label_sources(spec, wave)
    if any(one.is_chained for one in spec.impute) or any(one.limit_from_waves for one in spec.winsorise):
        earlier = (name for name in inputs.waves() if name < wave)
        found += [source for name in earlier for source in microdata_sources(spec, inputs, name)]
    if _uses_auxiliary(spec):
        from surveymill.survey.auxiliary.stages import population_sources

        found += population_sources(spec, wave)
    return found


def validate(
    db: Database,
    spec: Spec,
    inputs: Inputs,
    wave: str,
    require: Gate,
    with_open_waves: bool = True,
    is_main: bool = True,
    may_stream: bool = True,
) -> "ValidSurvey":
    """The diagnostics that are published are those of the main weight. See `OpenWave.streams`."""
    refuse_unsuitable_methods(spec)
    require = _gate_of(spec, require)
    if _uses_auxiliary(spec):
        from surveymill.survey.auxiliary.stages import check_scope

        check_scope(spec)
    published = _published(spec, inputs, wave) if with_open_waves else [wave]
    needs = _needs(spec, inputs, published)
    matched = len(needs) > 1 and not spec.has_independent_waves
    methods = {name: list(map(spec.variance_of, estimates)) for name, estimates in needs.items()}
    opened = {name: open_wave(db, spec, inputs, name, methods[name], matched, may_stream) for name in needs}
    if any(one.streams for one in opened.values()) and not _streams_pair(list(opened.values())):
        opened = {name: open_wave(db, spec, inputs, name, methods[name], matched, False) for name in needs}
    resolved = _resolve(spec, needs, opened)
    require(_of_all({name: one.column_rules(list(resolved[name].values())) for name, one in opened.items()}))
    require(_of_all({name: one.units.stage_rules() for name, one in opened.items()}))
    waves = {
        name: ValidWave(
            **vars(one), estimates=resolved[name], design=one.read_design(), treatments={}, records=[]
        )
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
    labels = code_labels(db, spec, inputs, wave, waves[wave].table)
    return ValidSurvey(
        spec, {lags[name]: one for name, one in waves.items()}, len(published), auxiliary, labels, is_main
    )


@dataclass(frozen=True)
class ValidSurvey:
    spec: Spec
    waves: Mapping[int, ValidWave]  # by lag: 0 is the wave being estimated
    published: int  # how many of the latest waves get rows
    auxiliary: "AuxiliaryEstimates | None"
    code_labels: CodeLabels
    is_main: bool

    def impute(self, require: Gate) -> "ValidSurvey":
        if not self.spec.impute:
            return self
        waves, history = list(self.waves.values()), self._history()
        for spec in self.spec.impute:
            waves = imputation.impute(spec, history, waves, _gate_of(self.spec, require))
        # A factor of a regression may have levels that only the imputed rows show.
        needs = {one.name: [resolved.estimate for resolved in one.estimates.values()] for one in waves}
        resolved = _resolve(self.spec, needs, {one.name: one for one in waves})
        waves = [replace(one, estimates=resolved[one.name]) for one in waves]
        return replace(self, waves=dict(zip(self.waves, waves, strict=True)))

    def weight(self, require: Gate) -> "WeightedSurvey":
        require = _gate_of(self.spec, require)
        waves = {lag: WeightedWave(**vars(one), weights=weight(one.cells)) for lag, one in self.waves.items()}
        gaps = [
            replace(rule, name=rule.name + f" ({one.name})" * bool(lag))
            for lag, one in waves.items()
            for rule in gap_rules(one)
        ]
        require([*_of_all({one.name: one.weights.rules for one in waves.values()}), *gaps])
        for spec in self.spec.winsorise:
            history = self._history()
            waves = {lag: winsorisation.winsorise(spec, history, one, require) for lag, one in waves.items()}
        return WeightedSurvey(
            self.spec, waves, self.published, self.auxiliary, self.code_labels, self.is_main
        )

    def _history(self) -> ReturnHistory:
        """It sees every wave as it was returned."""
        returned = [one.with_rows(Relation(one.microdata.table.relation)) for one in self.waves.values()]
        return ReturnHistory(self.waves[0].db, self.spec, self.waves[0].inputs, returned)


@dataclass(frozen=True)
class WeightedSurvey(Weighted):
    spec: Spec
    waves: Mapping[int, WeightedWave]
    published: int
    auxiliary: "AuxiliaryEstimates | None"
    code_labels: CodeLabels
    is_main: bool

    @property
    def db(self) -> Database:
        return self.waves[0].db

    def diagnostics(self) -> Diagnostics:
        wave = self.waves[0]
        found = diagnostics(wave.cells, wave.weights)
        strata, psus = (float(level.number[-1] + 1) for level in wave.design.levels[:2])
        summary = (
            {"strata": strata, "psus": float(wave.design.pooled_rows or psus)}
            | found.summary
            | response_counts(wave)
        )
        summary["sampled"] += wave.microdata.left_out
        if self.spec.impute:
            chains = (one.imputed.chain for one in wave.treatments.values() if one.imputed)
            summary["values_imputed"] = sum(int((chain >= 0).sum()) for chain in chains)
        if wave.microdata.corrections:
            summary["manual_corrections"] = wave.microdata.corrections
        return replace(found, summary=summary if self.is_main else {})

    def release_rules(self) -> list[Rule]:
        limit = self.spec.publication.max_missing_pct if self.spec.publication else None
        return [] if limit is None else list(missing_share_rules(self.waves[0], limit))

    def aggregate(self) -> list[VarianceJob]:
        general = [table for table in self.spec.tables if self.spec.variance_of(table).is_general]
        figures = {
            lag: tabulate(wave, [table for table in general if table.table in wave.estimates])
            for lag, wave in self.waves.items()
        }
        jobs: list[VarianceJob] = []
        for first in reversed(range(self.published)):
            by_method: dict[str, list[Series]] = {}
            for table in general:
                # With no row at all, the margin of the whole says so for every table.
                if table.is_shown and not (
                    table.margins and table.by and figures[first][table.table].domains == [()]
                ):
                    series = self._series(table, figures, first)
                    by_method.setdefault(series.variance.model_dump_json(), []).append(series)
            jobs += [self._job(series, first) for series in by_method.values()]
        return [*jobs, *self.auxiliary.jobs(self.waves[0])] if self.auxiliary else jobs

    def covariance(self) -> tuple[list[Row], Floats]:
        """The levels of its one estimate, and their covariance matrix."""
        (table,) = self.spec.tables
        series = replace(self._series(table, {0: tabulate(self.waves[0], [table])}, 0), wants_matrix=True)
        (precision,) = self._job([series], 0).precisions()
        assert precision.matrix is not None
        rows = assemble(series, precision)
        se, root = np.array([row.se for row in rows], dtype=float), np.sqrt(np.abs(np.diag(precision.matrix)))
        factor = se / np.where(root > 0, root, np.inf)  # A quantile's own matrix is that of its share.
        return rows, precision.matrix * np.outer(factor, factor)

    def labels(self) -> CodeLabels:
        return self.code_labels

    def _series(
        self, table: Estimate, figures: Mapping[int, Mapping[TableKey, Figures]], first: int
    ) -> Series:
        spec, reach = self.spec, max(figures) - first
        lags = (lag for lag in range(reach + 1) if lag == 0 or _uses(table, lag, reach))
        waves = {lag: figures[first + lag][table.table] for lag in lags}
        if table.reference_table:
            waves[REFERENCE] = figures[first][table.reference_table]
        facts = spec.survey.confidence, waves, spec.has_independent_waves, waves[0].statistic.is_test
        return Series(table, spec.variance_of(table), *facts)

    def contributors(self, table: TableKey, wave: str, company: Sequence[str]) -> list[Relation]:
        if not (found := self._holding(table, wave)):
            return []
        holder, resolved = found
        columns = [holder.table.column(one, "the disclosure rules") for one in company]
        return [
            self.db.view("contributors", sql) for sql in resolved.contributors(holder.weights.rows, columns)
        ]

    def layout(self, table: TableKey, wave: str) -> TableLayout | None:
        found = self._holding(table, wave)
        return found[1].layout if found else None

    def unit_weights(self) -> str:
        return self.waves[0].unit_weights()

    def treated_values(self) -> str | None:
        records = [f"({record})" for wave in self.waves.values() for record in wave.records]
        return select(f"({' union all '.join(records)})", order="all") if records else None

    def evidence(self, headline: Sequence[Row]) -> list[ReviewTable]:
        waves = [wave for wave in self.waves.values() if headline[0].table in wave.estimates]
        return survey_evidence(headline[0], *waves[:2]) if waves else []

    def _holding(self, table: TableKey, wave: str) -> tuple[WeightedWave, ResolvedEstimate] | None:
        """The empty figure of a table with no rows has no codes, and so only its name to go by."""
        for one in self.waves.values():
            named = [resolved for key, resolved in one.estimates.items() if key.name == table.name]
            if one.name == wave and named:
                return one, one.estimates.get(table, named[-1])
        return None

    def _job(self, series: list[Series], first: int) -> TaylorJob | ReplicationJob:
        """`first` is the lag of the wave that it gives rows for."""
        variance = series[0].variance
        if variance.facts.linearises:
            return TaylorJob(series)
        lags = sorted({lag for one in series for lag in one.waves})
        replicates = {
            lag: replicates_of(self.waves[first + lag], variance) for lag in lags if lag != REFERENCE
        }
        replicates |= {REFERENCE: replicates[0]} if REFERENCE in lags else {}
        streamed: dict[int, StreamedTotals] = {}
        for lag in (lag for lag in lags if lag != REFERENCE and self.waves[first + lag].streams):
            own = [lag, *[REFERENCE] * (lag == 0 and REFERENCE in lags)]
            figures = [one.waves[at] for one in series for at in own if at in one.waves]
            streamed |= dict.fromkeys(own, stream(self.waves[first + lag], variance, figures))
        return ReplicationJob(variance, series, replicates, streamed)


def _streams_pair(waves: Sequence[OpenWave]) -> bool:
    """Waves with unlike numbers of replicates are compared unit by unit, which a stream cannot do."""
    counts = {
        (variance.columns, len(supplied_columns(wave.cells, variance)))
        for wave in waves
        for variance in wave.methods
    }
    return all(wave.streams for wave in waves) and len(counts) == len(dict(counts))


def _gate_of(spec: Spec, require: Gate) -> Gate:
    """The same rules are met for each weight column, so their names say which."""
    if not (column := spec.estimate[0].weight):
        return require
    return lambda rules: require([replace(rule, name=f"{rule.name} (by {column})") for rule in rules])


def _uses_auxiliary(spec: Spec) -> bool:
    """Whether to import auxiliary/ at all."""
    return any(not spec.variance_of(one).is_general for one in spec.estimate)


def _published(spec: Spec, inputs: Inputs, wave: str) -> list[str]:
    """The waves that a release of one gives rows for, newest first."""
    if not spec.survey.revision_window:
        return [wave]
    first = periods.shift(wave, -spec.survey.revision_window, spec.survey.frequency)
    return [wave, *(name for name in reversed(inputs.waves()) if first <= name < wave)]


def _needs(spec: Spec, inputs: Inputs, published: Sequence[str]) -> dict[str, list[Estimate]]:
    """The waves needed, newest first, with the estimates that need each. Lags count waves that exist."""
    needs = dict.fromkeys(published, spec.tables)
    if any(estimate.changes or estimate.averages for estimate in spec.estimate):
        earlier = [name for name in reversed(inputs.waves()) if name < published[0]]
        for lag, name in enumerate(earlier, 1):
            firsts = range(len(published))
            used = [
                one
                for one in spec.tables
                if any(_uses(one, lag - first, len(earlier) - first) for first in firsts)
            ]
            if used and name not in needs:
                needs[name] = used
    return needs


def _uses(estimate: Estimate, lag: int, available: int) -> bool:
    return lag in estimate.changes or any(lag < span <= available + 1 for span in estimate.averages)


def _resolve(
    spec: Spec, needs: Mapping[str, list[Estimate]], opened: Mapping[str, OpenWave]
) -> dict[str, dict[TableKey, ResolvedEstimate]]:
    """By wave, the tables that are made from it."""
    resolved: dict[str, dict[TableKey, ResolvedEstimate]] = {name: {} for name in needs}
    keys = {name: {one.table for one in tables} for name, tables in needs.items()}
    for table in spec.tables:
        names = [name for name in needs if table.table in keys[name]]
        for name, one in zip(names, resolve(table, [opened[name] for name in names]), strict=True):
            resolved[name][table.table] = one
    return resolved


def _soundness_checks(wave: ValidWave, *earlier: ValidWave) -> Iterator[Rule | Fault]:
    """What would make a figure wrong although it can be computed."""
    yield from stacking_faults(wave)
    yield from likely_mistakes(wave)
    for one in earlier:
        yield from comparison_faults(wave, one)
        yield from (fault._replace(name=f"{fault.name} ({one.name})") for fault in stacking_faults(one))


def _of_all(by_wave: Mapping[str, list[Rule]]) -> list[Rule]:
    """An earlier wave must be sound too, but its warnings were given when it was the current one."""
    (_, rules), *earlier = by_wave.items()
    for wave, its_rules in earlier:
        rules = rules + [replace(rule, name=f"{rule.name} ({wave})") for rule in its_rules if rule.blocking]
    return rules
