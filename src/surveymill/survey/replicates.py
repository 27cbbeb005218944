"""The replicates of a survey wave, with the columns of the wave that some methods read."""

import re
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.columns import Column, Table, folded
from surveymill.core.database import query, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.rules import Between, ColumnRules, Rule, enforce
from surveymill.inputs.sources import Source
from surveymill.sampling.replicates import DesignReplicates, Replicates, SuppliedReplicates
from surveymill.spec import Variance
from surveymill.spec.variance import MAX_REPLICATES
from surveymill.survey.adjustments.cells import WeightingCells

if TYPE_CHECKING:
    from surveymill.survey.wave import ValidWave


_scanned: WeakKeyDictionary[WeightingCells, dict[str | None, dict[Column, "ReplicateFacts"]]] = (
    WeakKeyDictionary()
)


def replicate_rules(cells: WeightingCells, variance: Variance) -> list[Rule]:
    rows, rules = cells.rows, []
    if variance.order:
        column = rows.table.column(variance.order, "variance.order")
        rules += rows.number(column, "order of selection")
    role, zero = "replicate weight", "zero where the design weight is zero"
    for column in (one for one, facts in column_facts(cells, variance).items() if not facts.is_sound):
        rules += rows.number(column, role, cells.weighs)
        if not variance.factors:
            rules.append(rows.within(column, role, Between(0, 0), zero, f"not ({cells.weighs})"))
    return rules


class ReplicateFacts(NamedTuple):
    is_sound: bool
    total: float  # of its values, in the rows that have a weight


def column_facts(cells: WeightingCells, variance: Variance) -> dict[Column, ReplicateFacts]:
    """One scan clears the supplied columns.

    Rules row by row cost far more, and are for those that it does not.
    """
    columns, known = supplied_columns(cells, variance), _scanned.setdefault(cells, {})
    if not columns or variance.columns in known:
        return known.get(variance.columns, {})
    db, wave, weighs = cells.db, cells.rows.table.relation, cells.weighs
    values = [column.stored if column.is_integer else column.number() for column in columns]
    rows, *found = db.row(
        select(wave, "count(*)", *(f"{f}({one})" for one in values for f in ("count", "sum")), where=weighs)
    )
    stray = [0] * len(columns)
    if db.count(wave, f"not ({weighs})"):
        counts = (f"count(nullif({one.number()}, 0)) + count({one.unreadable()})" for one in columns)
        stray = list(db.row(select(wave, *counts, where=f"not ({weighs})")))
    known[variance.columns] = {
        column: ReplicateFacts(filled == rows and not others, float(total or 0))
        for column, filled, total, others in zip(columns, found[::2], found[1::2], stray, strict=True)
    }
    return known[variance.columns]


def scale_sources(variance: Variance, wave: str) -> list[Source]:
    return [Source("scales", variance.scales, wave)] if variance.scales else []


def replicate_weight(column: Column, variance: Variance) -> str:
    """SQL for a supplied replicate's full weight."""
    return f"_d * {column.number()}" if variance.factors else column.number()


def replicates_of(wave: "ValidWave", variance: Variance) -> Replicates:
    cells, design = wave.cells, wave.design
    if columns := supplied_columns(cells, variance):
        ratios = [
            f"coalesce(sum({replicate_weight(one, variance)}) / nullif(sum(_d), 0), 0)" for one in columns
        ]
        scale = np.full(len(columns), variance.scale or 1.0)
        for source in scale_sources(variance, wave.name):
            scale *= _scales(cells, wave.inputs.table(wave.db, source), columns)
        by_unit = np.empty((0, len(columns))) if wave.streams else _by_unit(cells, ratios)
        return SuppliedReplicates(by_unit, [column.name for column in columns], scale)
    if not variance.order:
        return DesignReplicates(design, variance)
    order = cells.rows.table.column(variance.order, "variance.order")
    return DesignReplicates(design, variance, _by_unit(cells, [f"min({order.number()})"])[:, 0])


def _scales(cells: WeightingCells, file: Table, columns: list[Column]) -> Floats:
    name, scale = (file.column(key, "variance.scales") for key in ("column", "scale"))
    rows = ColumnRules(file)
    enforce(cells.db, [rows.complete(name, "name"), *rows.amount(scale, "scale", Between(0), "zero or more")])
    lines = cells.db.rows(select(file.relation, name.code(), scale.number()))
    listed, matched = Counter(folded(name) for name, _ in lines), Counter(folded(one.name) for one in columns)
    if odd := sorted((listed - matched) + (matched - listed)):
        raise InputError(
            f"{file.label} must give one scale for each column that variance.columns matches, and no other. "
            f"They differ in {first_few(map(quoted, odd))}."
        )
    scales = {folded(name): value for name, value in lines}
    return np.array([scales[folded(column.name)] for column in columns])


def _by_unit(cells: WeightingCells, aggregates: list[str]) -> Floats:
    columns = ", ".join(f"{aggregate} as value_{place}" for place, aggregate in enumerate(aggregates))
    sql = query("survey/unit_values", wave=cells.with_design_weights, columns=columns)
    return np.column_stack(list(cells.db.arrays(sql).values()))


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
