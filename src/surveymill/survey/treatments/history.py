"""The returns of a survey's waves, as imputation and the choice of a winsorisation limit need them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from surveymill.core.columns import ROW, Table
from surveymill.core.database import Database, Relation, query
from surveymill.core.rules import Between, ColumnRules, Rule, distinct, evaluate
from surveymill.core.threads import THREADS, side_by_side
from surveymill.inputs.microdata import open_microdata
from surveymill.inputs.sources import Inputs, reads_side_by_side, wave_source
from surveymill.sampling.units import Units
from surveymill.spec import Spec
from surveymill.survey.adjustments.base import Adjustment
from surveymill.survey.adjustments.cells import WeightingCells
from surveymill.survey.adjustments.deaths import DeathsAdjustment
from surveymill.survey.adjustments.weights import RESPONSE_ADJUSTMENTS
from surveymill.survey.wave import ValidWave


def class_code(table: Table, names: Sequence[str], used_by: str) -> str:
    """SQL for a row's class, as messages and specs write it."""
    return f"concat_ws(' / ', {', '.join(table.column(name, used_by).code() for name in names) or 'null'})"


@dataclass(frozen=True)
class Wanted:
    """What a treatment reads of each unit. `classes` has each class's columns, by the key that names it."""

    variable: str
    auxiliary: str | None
    classes: Mapping[str, Sequence[str]]
    with_ids: bool = False


class ReturnHistory:
    """t counts the waves that exist, from 0. An earlier wave is read only when it is asked for."""

    def __init__(self, db: Database, spec: Spec, inputs: Inputs, waves: Sequence[ValidWave]) -> None:
        self.db, self.spec, self.inputs = db, spec, inputs
        self.names = [*(name for name in inputs.waves() if name < waves[0].name), waves[0].name]
        self._cells: dict[int, WeightingCells] = {self.names.index(one.name): one.cells for one in waves}
        self._broken: list[Rule] = []
        self.at_once = THREADS if reads_side_by_side(spec, wave_source(spec, "")) else 1

    def broken_rules(self) -> list[Rule]:
        """The rules that the waves read since the last call do not meet. The others are too many to list."""
        rules, self._broken = distinct(sorted(self._broken, key=lambda rule: rule.name)), []
        return rules

    def returns(self, waves: Sequence[int], wanted: Wanted) -> dict[int, Relation]:
        """For each wave, a table of its units in scope."""

        def apart(t: int) -> Relation:
            with self.db.on_own_cursor() as db:
                return self._returns(db, t, wanted)

        unread = [t for t in waves if t not in self._cells and self.at_once > 1]
        found = dict(zip(unread, side_by_side(apart, unread), strict=True))
        return {t: found.get(t) or self._returns(self.db, t, wanted) for t in waves}

    def table_of(self, t: int) -> Table:
        return self._cells[t].rows.table

    def _returns(self, db: Database, t: int, wanted: Wanted) -> Relation:
        rules = [] if t in self._cells else self._open(db, t)
        cells = self._cells[t]
        rows, table, key, weight = cells.rows, cells.rows.table, cells.units.key, cells.units.given_weight
        y = table.column(wanted.variable, "the treatment")
        x = table.column(wanted.auxiliary, "auxiliary") if wanted.auxiliary else None
        scope, classes = f"{cells.responds} and {cells.weighs}", wanted.classes.items()
        rules += map(rows.numeric, filter(None, [y, x]))
        rules += [
            rows.complete(table.column(name, by), "class", scope) for by, names in classes for name in names
        ]
        self._broken += [
            replace(found.rule, name=f"{found.rule.name} ({self.names[t]})")
            for found in evaluate(db, [rule for rule in rules if rule.blocking])
        ]
        sql = query(
            "survey/treatments/returns",
            t=t,
            wave=table.relation if weight else cells.with_design_weights,
            unit=f"hash({key.code()})" if key else f"hash({t}, {ROW})",
            id=(key.code() if key else f"{ROW}::varchar") if wanted.with_ids else "null",
            weight=weight.number() if weight else "_d",
            y=y.number(),
            x=x.number() if x else "1::double",
            classes=", ".join(class_code(table, names, by) for by, names in classes),
            scope=scope,
        )
        return db.table("returns", sql)

    def _open(self, db: Database, t: int) -> list[Rule]:
        spec, name = self.spec, self.names[t]
        microdata = open_microdata(db, spec, self.inputs, name)
        key = microdata.table.column(spec.input.id, "input.id") if spec.input.id else None
        units = Units(db, ColumnRules(microdata.table, microdata.row_label), spec.design, key)
        kinds: list[type[Adjustment]] = [*RESPONSE_ADJUSTMENTS, DeathsAdjustment]
        steps = (one.of(spec, units, self.inputs, name) for one in kinds)
        self._cells[t] = cells = WeightingCells(units, [step for step in steps if step])
        if weight := units.given_weight:
            of_weights = units.rows.amount(weight, "design weight", Between(0), "zero or more")
        else:
            of_weights = units.column_rules()
        return [*microdata.rules, *of_weights, *cells.rules()]
