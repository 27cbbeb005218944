"""Group a wave's rows into weighting cells, in SQL."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

from surveymill.core.columns import Column
from surveymill.core.database import Relation, query
from surveymill.core.rules import Rule, distinct
from surveymill.sampling.units import Units
from surveymill.survey.adjustments.base import Adjustment

Step = TypeVar("Step", bound=Adjustment)


class WeightingCells:
    """Rows share a cell when they share every value that a step reads."""

    def __init__(self, units: Units, steps: Sequence[Adjustment]) -> None:
        self.db, self.units, self.rows, self.steps = units.db, units, units.rows, steps
        # SQL that is true of a respondent, and of a row with a design weight above zero.
        self.responds = " and ".join(step.keeps for step in steps if step.keeps) or "true"
        self.is_calibrated = (
            " and ".join(one.keeps for one in steps if one.keeps and not one.follows_calibration) or "true"
        )
        self.weighs = f"{units.weight} > 0" if units.given_weight else "true"
        self.coded = list(dict.fromkeys(column for step in steps for column in step.coded))

    def step(self, kind: type[Step]) -> Step | None:
        return next((step for step in self.steps if isinstance(step, kind)), None)

    def rules(self) -> list[Rule]:
        return distinct(rule for step in self.steps for rule in step.rules(self))

    def keys_of(self, columns: Sequence[Column]) -> list[str]:
        """The names of some coded columns in the cell table."""
        return [f"_code{self.coded.index(column)}" for column in columns]

    @cached_property
    def keys(self) -> dict[str, str]:
        """The columns of the cell table that identify a cell, with their SQL over the wave."""
        keys = {f"_code{place}": column.key() for place, column in enumerate(self.coded)}
        for step in self.steps:
            keys |= step.keys
        return keys

    @property
    def stored_keys(self) -> dict[str, str]:
        """Where no step says otherwise, every row has the outcome of a respondent."""
        return {"_outcome": "0::tinyint"} | self.keys

    @property
    def join(self) -> str:
        matches = (f"({value}) is not distinct from {name}" for name, value in self.keys.items())
        return " and ".join(matches) or "true"

    @cached_property
    def with_design_weights(self) -> Relation:
        """A view of the wave with `_unit` and `_d`."""
        sql = query(
            "survey/adjustments/design_weights", wave=self.rows.table.relation, **self.units.fragments
        )
        return self.db.view("designed", sql)

    @cached_property
    def relation(self) -> Relation:
        """The cell table. It keeps the stored form of each coded column, so `Column.code` works on it."""
        columns = [f"{value} as {name}" for name, value in self.stored_keys.items()]
        columns += [f"any_value({column.stored}) as {column.stored}" for column in self.coded]
        needs_units = "_d" in self.keys.values() or not self.units.given_weight
        select = query(
            "survey/adjustments/cells",
            relation=self.with_design_weights if needs_units else self.rows.table.relation,
            weight="_d" if needs_units else f"({self.units.weight})",
            group_columns=", ".join(columns),
        )
        return self.db.table("cells", select)
