"""Winsorise a variable in SQL, once the weights are final."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.database import Relation, literal, query, select
from surveymill.core.errors import InputError, quoted
from surveymill.core.rules import Between, Fault, Gate, as_rules
from surveymill.spec.treatments import Winsorise
from surveymill.survey.treatments.history import ReturnHistory, Wanted, class_code
from surveymill.survey.treatments.replicated import Treatment, Winsorised
from surveymill.survey.wave import WeightedWave


def describe(spec: Winsorise) -> str:
    return f"Extreme values of {spec.variable} are winsorised: their excess counts for the unit itself alone."


def winsorise(spec: Winsorise, history: ReturnHistory, wave: WeightedWave, require: Gate) -> WeightedWave:
    db, table, rows = wave.db, wave.table, wave.rows
    y, key = table.column(spec.variable, "winsorise.variable"), wave.units.key
    x = table.column(spec.auxiliary, "winsorise.auxiliary") if spec.auxiliary else None
    scope, group = (
        f"{wave.cells.responds} and {wave.cells.weighs}",
        class_code(table, spec.groups, "winsorise.groups"),
    )
    valued = f"{scope} and {y.number()} is not null"
    rules = [rows.complete(table.column(name, "winsorise.groups"), "group", valued) for name in spec.groups]
    rules += rows.number(x, "auxiliary variable", valued) if x else []
    if spec.limit_column:
        column = table.column(spec.limit_column, "winsorise.limit_column")
        rules += rows.amount(column, "limit", Between(0, above=True), "positive", valued)
        limit = column.number()
    else:
        limit = _limit(spec, history, wave.name, group)
    values = {"y": y.number(), "x": x.number() if x else "1", "id": key.code() if key else "null::varchar"}
    sql = query(
        "survey/treatments/cutoffs",
        weighted=wave.weights.rows,
        scope=scope,
        code=group,
        threshold=limit,
        **values,
    )
    cutoffs = db.table("cutoffs", sql)
    named = [replace(rule, name=f"{rule.name} (winsorising {y.name} in {wave.name})") for rule in rules]
    lacking = Fault(
        f"group has a cutoff: {y.name} ({wave.name})",
        select(cutoffs, """distinct '"' || class || '"'""", where="is_eligible and cutoff is null"),
        f"In {table.label}, {quoted(y.name)} cannot be winsorised in some groups",
        "Give each of them a limit, and an auxiliary variable that does not add up to zero.",
    )
    require(as_rules(db, [*named, *history.broken_rules(), lacking]))
    treatment = replace(wave.treatments.get(y.name, Treatment(y.name)), winsorised=_by_unit(wave, cutoffs))
    record = query(
        "survey/treatments/winsorised_record",
        cutoffs=cutoffs,
        period=literal(wave.name),
        name=literal(y.name),
    )
    changed = db.table("changed", select(cutoffs, "_row", "treated as _value", where="treated != y"))

    def replaced(relation: str) -> Relation:
        return db.view(
            "winsorised",
            query("survey/treatments/replaced", wave=relation, stored=y.stored, treated=select(changed)),
        )

    weights = replace(wave.weights, rows=replaced(wave.weights.rows))
    wave = replace(
        wave,
        weights=weights,
        treatments=wave.treatments | {y.name: treatment},
        records=[*wave.records, record],
    )
    return wave.with_rows(replaced(table.relation))


def _limit(spec: Winsorise, history: ReturnHistory, wave: str, group: str) -> str:
    """SQL for L. The one that is given serves until there is a past to estimate it from."""
    t = history.names.index(wave)
    if past := range(max(t - (spec.limit_from_waves or 0), 0), t):
        wanted = Wanted(spec.variable, spec.auxiliary, {"winsorise.groups": spec.groups})
        tables = map(select, history.returns(past, wanted).values())
        sql = query(
            "survey/treatments/optimal_limit", history=f"({' union all '.join(tables)})", waves=len(past)
        )
        if limit := history.db.row(sql)[0]:
            return literal(float(f"{limit:.10g}"))  # The last bits of a parallel sum must not move it.
    if isinstance(spec.limit, dict):
        cases = " ".join(f"when {literal(code)} then {literal(one)}" for code, one in spec.limit.items())
        return f"(case {group} {cases} end)"
    if spec.limit is None:
        raise InputError(
            f"No wave before {wave} gives a limit for {quoted(spec.variable)}. Set winsorise.limit too, "
            "which serves until one does."
        )
    return literal(spec.limit)


def _by_unit(wave: WeightedWave, cutoffs: Relation) -> Winsorised:
    names = ("y", "treated", "x", "d", "w", "threshold")
    found = wave.db.arrays(
        select(
            cutoffs,
            "_unit",
            "class_number",
            "_cell",
            *(f"coalesce({one}, 0)::double as {one}" for one in names),
        )
    )

    def spread_out(name: str, otherwise: float) -> NDArray[Any]:
        values = np.full(wave.design.units, otherwise, dtype=found[name].dtype)
        values[found["_unit"]] = found[name]
        return values

    y, treated, x, d, w, limit = (spread_out(name, 0) for name in names)
    return Winsorised(y, treated, x, d, w, limit, spread_out("class_number", -1), spread_out("_cell", 0))
