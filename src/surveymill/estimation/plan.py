"""An estimate of the spec, resolved against the columns of one wave."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from surveymill.database import identifier, query
from surveymill.reading import ROW, Column
from surveymill.reading.conditions import condition
from surveymill.spec.estimate import Estimate
from surveymill.statistics.base import Recipe
from surveymill.statistics.basic import Proportion
from surveymill.statistics.recipes import RECIPES
from surveymill.weighting.cells import Cells


class Plan:
    """It serves the statistic's recipe as its `WaveColumns`, and so learns which columns a row must have."""

    def __init__(self, estimate: Estimate, cells: Cells) -> None:
        self.estimate, self.cells, self.table = estimate, cells, cells.rows.table
        self.numbers: list[Column] = []
        self.codes: list[Column] = []
        # The columns that the table of keys must have, with what they centre.
        self.centred: dict[str, str] = {}
        self.by = [self._column(name, "by") for name in estimate.by]
        self.where = "true"
        if estimate.where:
            self.where = condition(cells.db, self.table, estimate.where, self._used_by("where"))
        self.recipe: Recipe = RECIPES[estimate.statistic](estimate, self)

    @property
    def complete(self) -> str:
        """SQL that is true of a row with every value that the statistic needs."""
        values = {column.number() for column in self.numbers} | {column.key() for column in self.codes}
        return " and ".join(f"({value}) is not null" for value in sorted(values)) or "true"

    @property
    def needed(self) -> list[str]:
        return list(dict.fromkeys(column.name for column in self.numbers + self.codes))

    def number(self, name: str, key: str) -> str:
        self.numbers.append(self._column(name, key))
        return f"({self.numbers[-1].number()})"

    def coded(self, name: str, key: str) -> Column:
        self.codes.append(self._column(name, key))
        return self.codes[-1]

    def mean(self, number: str) -> float:
        select = query("aggregates/column_mean", wave=self.table.relation, number=number, scope=self._scope)
        # Rounded, so that the last bits of a parallel sum cannot vary it.
        return float(f"{self.cells.db.row(select)[0]:.6g}")

    def centre(self, number: str) -> str:
        name = identifier(f"_centre {self.estimate.name.encode().hex()} {len(self.centred)}")
        self.centred[name] = number
        return name

    def levels(self, column: Column) -> list[str]:
        select = query(
            "aggregates/factor_levels", wave=self.table.relation, code=column.code(), scope=self._scope
        )
        return [code for (code,) in self.cells.db.rows(select)]

    def contributors(self, weighted: str, company: Sequence[str], part: int) -> str | None:
        """A query for what each company adds to each cell; see `Estimation.contributors`."""
        columns = [self.table.column(name, "the disclosure rules") for name in company]
        label = f"concat_ws(chr(31), {', '.join(column.code() for column in columns) or ROW})"
        category = self.recipe.category
        variable = self.table.find(self.estimate.variable or "")
        numbers = sorted(dict.fromkeys(self.numbers), key=lambda column: column != variable)
        amounts = [column.number() for column in numbers] or ["1::double"]
        if part >= len(amounts):
            return None
        known = [f"{column.key()} is not null" for column in self.by]
        return query(
            "aggregates/contributors",
            weighted=weighted,
            codes=f"[{', '.join(column.code() for column in self.by)}]",
            term=category.code() if isinstance(category, Column) else "''",
            company=label,
            amount=f"({amounts[part]})",
            scope=" and ".join([self._scope, self.complete, *known]),
        )

    @property
    def _scope(self) -> str:
        return f"{self.cells.responds} and {self.cells.weighs} and {self.where}"

    def _used_by(self, key: str) -> str:
        return f'{key} of the estimate "{self.estimate.name}"'

    def _column(self, name: str, key: str) -> Column:
        return self.table.column(name, self._used_by(key))


def share_categories(plans: Sequence[Plan]) -> None:
    """Give a proportion the categories of all its waves, so that a share can rise from or fall to 0."""
    if plans[0].estimate.statistic == "proportion":
        known = [code for plan in plans for code in plan.levels(plan.codes[0])]
        for plan in plans:
            plan.recipe = replace(plan.recipe, build=partial(Proportion, name=plan.estimate.name, also=known))
