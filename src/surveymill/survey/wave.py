"""One wave of a survey: opened, then checked, then weighted."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from surveymill.core.columns import Column, Table
from surveymill.core.database import Database, Relation, identifier, query, select
from surveymill.core.results import TableKey
from surveymill.core.rules import ColumnRules, Rule, as_rules, distinct
from surveymill.inputs.microdata import Microdata, microdata_sources, open_microdata
from surveymill.inputs.sources import Inputs, Source
from surveymill.inputs.sum_rows import sum_row_fault
from surveymill.sampling.design import Design
from surveymill.sampling.joint_probabilities import with_joint_probabilities
from surveymill.sampling.units import Units
from surveymill.spec import Spec, Variance
from surveymill.survey.adjustments.calibration import CalibrationAdjustment
from surveymill.survey.adjustments.cells import WeightingCells
from surveymill.survey.adjustments.weights import ADJUSTMENTS, Weights, weighting_cells
from surveymill.survey.replicates import replicate_rules, scale_sources
from surveymill.survey.resolved import ResolvedEstimate
from surveymill.survey.statistics.catalogue import statistic_of
from surveymill.survey.treatments.replicated import Treatment


def _joint_sources(spec: Spec, wave: str) -> list[Source]:
    path = spec.design.joint_probabilities
    return [Source("joint_probabilities", path, wave)] if path else []


def wave_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    of_adjustments = [source for adjustment in ADJUSTMENTS for source in adjustment.sources(spec, wave)]
    own = [source for one in spec.estimate for source in statistic_of(one).sources(one, wave)]
    own += [source for one in spec.estimate for source in scale_sources(spec.variance_of(one), wave)]
    return [*microdata_sources(spec, inputs, wave), *of_adjustments, *_joint_sources(spec, wave), *own]


@dataclass(frozen=True)
class OpenWave:
    """A wave whose columns have been found, but whose values have not been checked."""

    db: Database
    spec: Spec
    inputs: Inputs
    name: str
    microdata: Microdata
    units: Units
    cells: WeightingCells
    methods: Sequence[Variance]
    streams: bool  # whether its supplied replicates are summed in one pass, and never held row by row

    @property
    def table(self) -> Table:
        """The rows with their values as treated so far. `microdata` keeps them as they were returned."""
        return self.units.rows.table

    @property
    def rows(self) -> ColumnRules:
        return self.units.rows

    @property
    def calibration(self) -> CalibrationAdjustment | None:
        return self.cells.step(CalibrationAdjustment)

    def column_rules(self, estimates: Sequence[ResolvedEstimate]) -> list[Rule]:
        rules = self.units.column_rules() + self.cells.rules()
        rules += [self.rows.numeric(column) for estimate in estimates for column in estimate.numbers]
        coded = [*self.cells.coded, *(column for one in estimates for column in (*one.by, *one.codes))]
        rules += [rule for one in coded if one.is_numeric for rule in self.rows.exact(one, "codes")]
        for one in estimates:
            rules += one.rules
            if remedy := statistic_of(one.estimate).if_incomplete:
                rules += one.completeness_rules(self.rows, remedy)
        rules += [rule for variance in self.methods for rule in replicate_rules(self.cells, variance)]
        numbers = [*filter(None, [self.units.given_weight]), *(c for one in estimates for c in one.numbers)]
        return as_rules(
            self.db,
            [
                sum_row_fault(self.db, self.table, list(dict.fromkeys(numbers))),
                *distinct(self.microdata.rules + rules),
            ],
        )

    def with_rows(self, relation: Relation) -> Self:
        """The same units, with other values in the treated columns."""
        units = copy.copy(self.units)
        units.rows = replace(self.rows, table=replace(self.table, relation=relation))
        return replace(self, units=units, cells=WeightingCells(units, self.cells.steps))

    def read_design(self) -> Design:
        for source in _joint_sources(self.spec, self.name):
            return with_joint_probabilities(self.units, self.inputs.table(self.db, source))
        return self.units.design


@dataclass(frozen=True)
class ValidWave(OpenWave):
    estimates: dict[TableKey, ResolvedEstimate]
    design: Design
    treatments: dict[str, Treatment]  # by the name of the column
    records: list[str]  # queries for the values that were treated


@dataclass(frozen=True)
class WeightedWave(ValidWave):
    weights: Weights

    def unit_weights(self, *also: str) -> str:
        """A query for every row's weight, step by step, beside its key and its place in the design."""
        named = [*filter(None, [self.units.key]), *self.units.strata, *self.units.clusters]
        columns = [f"{column.code()} as {identifier(column.name)}" for column in dict.fromkeys(named)]
        listed = ", ".join(['_row as "row"', *columns, *also])
        return query("survey/unit_weights", weighted=self.weights.rows, columns=listed)


def with_numbers(db: Database, microdata: Microdata, names: Sequence[str]) -> Microdata:
    """Some columns as doubles, so that treated values can take their place with no change to any query."""
    table = microdata.table
    columns = list(dict.fromkeys(table.column(name, "[[impute]] or [[winsorise]]") for name in names))
    if not columns:
        return microdata
    rules = [*microdata.rules, *map(ColumnRules(table, microdata.row_label).numeric, columns)]
    numbers = ", ".join(f"{column.number()} as {column.stored}" for column in columns)
    doubles = {one.name: Column(one.name, "DOUBLE", alias=one.alias) for one in columns}
    relation = db.view("numbers", select(table.relation, f"* replace ({numbers})"))
    return replace(
        microdata, table=replace(table, relation=relation, columns=table.columns | doubles), rules=rules
    )


def open_wave(
    db: Database,
    spec: Spec,
    inputs: Inputs,
    name: str,
    methods: Sequence[Variance],
    matched: bool,
    may_stream: bool,
) -> OpenWave:
    """`matched` prepares it to be compared with another wave."""
    microdata = with_numbers(db, open_microdata(db, spec, inputs, name), spec.treated_variables)
    table = microdata.table
    key = table.column(spec.input.id, "input.id") if spec.input.id else None
    # Supplied replicates, leverages, nonresponse and treated values differ from row to row of a cluster.
    each_row = any(not one.facts.uses_design or one.residuals == "leverage" for one in methods)
    each_row |= bool((spec.nonresponse and spec.design.sizes) or spec.treated_variables)
    rows, streams = ColumnRules(table, microdata.row_label), may_stream and _can_stream(spec, methods)
    if streams:
        units = Units(db, rows, spec.design, key, pooled=True)
    else:
        units = Units(db, rows, spec.design, key, each_row, matched)
    cells = weighting_cells(spec, units, inputs, name)
    return OpenWave(db, spec, inputs, name, microdata, units, cells, methods, streams)


def _can_stream(spec: Spec, methods: Sequence[Variance]) -> bool:
    """It needs replicates that are final as they stand, and a design in which no unit is certain."""
    design = spec.design
    is_adjusted = spec.nonresponse or spec.calibration or spec.deaths or spec.treated_variables
    is_plain = not (design.sizes or design.joint_probabilities or design.merge_strata)
    are_supplied = all(one.columns and one.df != "satterthwaite" for one in methods)
    return are_supplied and not is_adjusted and is_plain and design.lonely_psu == "fail"
