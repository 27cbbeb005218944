"""The replicates of a survey wave, with the columns of the wave that some methods read."""

import re

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.columns import Column
from surveymill.core.database import query
from surveymill.core.errors import InputError, quoted
from surveymill.core.rules import Between, Rule
from surveymill.sampling.design import Design
from surveymill.sampling.replicates import DesignReplicates, Replicates, SuppliedReplicates
from surveymill.spec import Variance
from surveymill.spec.variance import MAX_REPLICATES
from surveymill.survey.adjustments.cells import WeightingCells


def replicate_rules(cells: WeightingCells, variance: Variance) -> list[Rule]:
    rows, rules = cells.rows, []
    if variance.order:
        column = rows.table.column(variance.order, "variance.order")
        rules += rows.number(column, "order of selection")
    role, zero = "replicate weight", "zero where the design weight is zero"
    for column in supplied_columns(cells, variance):
        rules += rows.number(column, role, cells.weighs)
        rules.append(rows.within(column, role, Between(0, 0), zero, f"not ({cells.weighs})"))
    return rules


def replicates_of(cells: WeightingCells, design: Design, variance: Variance) -> Replicates:
    if columns := supplied_columns(cells, variance):
        ratios = [f"coalesce(sum({column.number()}) / nullif(sum(_d), 0), 0)" for column in columns]
        names, scale = [column.name for column in columns], np.full(len(columns), variance.scale)
        return SuppliedReplicates(_by_unit(cells, ratios), names, scale)
    if not variance.order:
        return DesignReplicates(design, variance)
    order = cells.rows.table.column(variance.order, "variance.order")
    return DesignReplicates(design, variance, _by_unit(cells, [f"min({order.number()})"])[:, 0])


def _by_unit(cells: WeightingCells, aggregates: list[str]) -> Floats:
    columns = ", ".join(f"{aggregate} as value_{place}" for place, aggregate in enumerate(aggregates))
    select = query("survey/unit_values", wave=cells.with_design_weights, columns=columns)
    return np.column_stack(list(cells.db.arrays(select).values()))


def supplied_columns(cells: WeightingCells, variance: Variance) -> list[Column]:
    if not variance.columns:
        return []
    table, pattern = cells.rows.table, re.compile(variance.columns, re.IGNORECASE)
    found = [column for name, column in table.columns.items() if pattern.fullmatch(name)]
    subject = f"In {table.label}, the pattern {quoted(pattern.pattern)} (variance.columns) matches"
    if not 2 <= len(found) <= MAX_REPLICATES:
        raise InputError(
            f"{subject} {len(found):,} column(s). It is a regular expression that must match the "
            'whole name of each replicate weight, such as "rep[0-9]+".'
        )
    if cells.units.given_weight in found:
        raise InputError(f"{subject} the full-sample weight too. Narrow it to the replicate weights.")
    return sorted(found, key=lambda column: (len(column.name), column.name))
