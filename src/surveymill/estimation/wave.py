"""One wave on its way from rows to weights."""

import re
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from surveymill.arrays import Floats
from surveymill.checks.columns import ColumnRules
from surveymill.checks.rules import Between, Rule
from surveymill.database import Database, identifier, query
from surveymill.design.joint import with_joint_probabilities
from surveymill.design.lonely import lonely_rules
from surveymill.design.structure import Design
from surveymill.design.units import Units
from surveymill.errors import InputError, first_few, quoted
from surveymill.estimation.plan import Plan
from surveymill.inputs import Inputs, Source
from surveymill.microdata import microdata_sources, open_microdata
from surveymill.reading import Column
from surveymill.spec import Spec
from surveymill.spec.estimate import Estimate
from surveymill.spec.variance import MAX_REPLICATES, Variance
from surveymill.variance.replicates import DesignReplicates, Replicates, SuppliedReplicates
from surveymill.weighting.cells import Cells
from surveymill.weighting.controls import read_controls
from surveymill.weighting.weights import Weights, weight

# The columns that the queries add to a wave.
_RESERVED = re.compile(
    r"_(unit|cell|cell_row|first_row|rows|base|squares|outcome|[cdw]|weight|row_weight|factor|nonresponse"
    r"|calibration|trimming|where|inside|eligible|domain|key|category|none"
    r"|(id|key|label|low|high|p|code|amount|by|text|n)\d+)",
    re.IGNORECASE,
)


def _controls_source(spec: Spec, wave: str) -> Source | None:
    return Source("controls", spec.calibration.controls or "", wave) if spec.calibration else None


def _joint_source(spec: Spec, wave: str) -> Source | None:
    path = spec.design.joint_probabilities
    return Source("joint_probabilities", path, wave) if path else None


def wave_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    others = (_controls_source(spec, wave), _joint_source(spec, wave))
    return microdata_sources(spec, inputs, wave) + [source for source in others if source]


class Wave:
    """`estimates` are those that will be made from it. `matched` prepares it to be compared with another."""

    def __init__(
        self,
        db: Database,
        spec: Spec,
        inputs: Inputs,
        name: str,
        estimates: Sequence[Estimate],
        matched: bool,
    ) -> None:
        self.db, self.spec, self.inputs, self.name, self.estimates = db, spec, inputs, name, estimates
        self.methods = [spec.variance_of(estimate) for estimate in estimates]
        self.microdata = open_microdata(db, spec, inputs, name)
        self.table = table = self.microdata.table
        if reserved := [quoted(column) for column in table.columns if _RESERVED.fullmatch(column)]:
            raise InputError(
                f"{table.label} has column names that surveymill uses itself: {first_few(reserved)}.\n"
                "Give them other names, in the file or with input.rename."
            )
        self.rows = ColumnRules(table, self.microdata.row_label)
        self.key = table.column(spec.input.id, "input.id") if spec.input.id else None
        each_row = any(variance.method == "supplied" for variance in self.methods)
        self.units = Units(db, self.rows, spec.design, self.key, each_row, matched)
        controls = None
        if spec.calibration and (source := _controls_source(spec, name)):
            controls = read_controls(db, inputs.table(db, source), table, spec.calibration)
        self.cells = Cells(db, spec, self.units, controls)
        self.plans = {estimate.name: Plan(estimate, self.cells) for estimate in estimates}

    def rules(self) -> Iterator[list[Rule]]:
        design_rules = self.units.rules()
        rules = self.microdata.rules + next(design_rules) + self.cells.rules()
        rules += [self.rows.numeric(column) for plan in self.plans.values() for column in plan.numbers]
        rules += [rule for variance in self.methods for rule in self._replicate_rules(variance)]
        yield list({rule.name: rule for rule in rules}.values())
        yield next(design_rules)
        yield lonely_rules(self.db, self.design, self.methods)

    @cached_property
    def design(self) -> Design:
        if source := _joint_source(self.spec, self.name):
            return with_joint_probabilities(self.units, self.inputs.table(self.db, source))
        return self.units.design

    @cached_property
    def weights(self) -> Weights:
        return weight(self.cells)

    def unit_weights(self) -> str:
        """A query for every row's weight, step by step, beside its key and its place in the design."""
        named = [*([self.key] if self.key else []), *self.units.strata, *self.units.clusters]
        columns = [f"{column.code()} as {identifier(column.name)}" for column in dict.fromkeys(named)]
        return query(
            "weights/unit_weights", weighted=self.weights.rows, columns=", ".join([*columns, "_unit, _cell"])
        )

    def replicates(self, variance: Variance) -> Replicates:
        if variance.method == "supplied":
            columns = self._supplied_columns(variance)
            ratios = self._unit_values(
                [f"coalesce(sum({column.number()}) / nullif(sum(_d), 0), 0)" for column in columns]
            )
            scale = np.full(len(columns), variance.scale)
            return SuppliedReplicates(ratios, [column.name for column in columns], scale)
        order = None
        if variance.order:
            order = self._unit_values(
                [f"min({self.table.column(variance.order, 'variance.order').number()})"]
            )[:, 0]
        return DesignReplicates(self.design, variance, order)

    def _unit_values(self, aggregates: list[str]) -> Floats:
        columns = ", ".join(f"{aggregate} as value_{place}" for place, aggregate in enumerate(aggregates))
        select = query("weights/unit_values", wave=self.cells.with_design_weights, columns=columns)
        return np.column_stack(list(self.db.arrays(select).values()))

    def _supplied_columns(self, variance: Variance) -> list[Column]:
        pattern = re.compile(variance.columns or "", re.IGNORECASE)
        found = [column for name, column in self.table.columns.items() if pattern.fullmatch(name)]
        subject = f"In {self.table.label}, the pattern {quoted(pattern.pattern)} (variance.columns) matches"
        if not 2 <= len(found) <= MAX_REPLICATES:
            raise InputError(
                f"{subject} {len(found):,} column(s). It is a regular expression that must match the "
                'whole name of each replicate weight, such as "rep[0-9]+".'
            )
        if self.units.given_weight in found:
            raise InputError(f"{subject} the full-sample weight too. Narrow it to the replicate weights.")
        return sorted(found, key=lambda column: (len(column.name), column.name))

    def _replicate_rules(self, variance: Variance) -> list[Rule]:
        rows, rules = self.rows, []
        if variance.order:
            column = self.table.column(variance.order, "variance.order")
            rules += [rows.numeric(column), rows.complete(column, "order of selection", numeric=True)]
        for column in self._supplied_columns(variance) if variance.method == "supplied" else []:
            rules += [
                rows.numeric(column),
                rows.complete(column, "replicate weight", self.cells.weighs, True),
            ]
            wording = "zero where the design weight is zero"
            rules.append(
                rows.within(column, "replicate weight", Between(0, 0), wording, f"not ({self.cells.weighs})")
            )
        return rules
