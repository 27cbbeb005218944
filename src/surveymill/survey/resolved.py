"""An estimate of the spec, resolved against the columns of one wave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from surveymill.core.columns import ROW, Column
from surveymill.core.database import identifier, query
from surveymill.core.rules import ColumnRules, Rule
from surveymill.core.stages import TableLayout
from surveymill.inputs.conditions import condition
from surveymill.spec import Estimate
from surveymill.survey.adjustments.cells import WeightingCells
from surveymill.survey.statistics.base import RequiredTotals
from surveymill.survey.statistics.catalogue import STATISTICS


def _complete(numbers: Sequence[Column], codes: Sequence[Column]) -> str:
    values = {column.number() for column in numbers} | {column.key() for column in codes}
    return " and ".join(f"({value}) is not null" for value in sorted(values)) or "true"


@dataclass(frozen=True)
class ResolvedEstimate:
    estimate: Estimate
    by: list[Column]
    where: str
    scope: str  # SQL that is true of the respondents which `where` takes
    variable: Column | None
    numbers: list[Column]  # with `codes`, the columns that a row must have
    codes: list[Column]
    centred: dict[str, str]  # the columns that the table of keys must have, with what they centre
    required: RequiredTotals
    layout: TableLayout

    @property
    def complete(self) -> str:
        """SQL that is true of a row with every value that the statistic needs."""
        return _complete(self.numbers, self.codes)

    @property
    def needed(self) -> list[str]:
        return list(dict.fromkeys(column.name for column in self.numbers + self.codes))

    def completeness_rules(self, rows: ColumnRules, remedy: str) -> list[Rule]:
        """For an estimator that cannot leave a row out."""
        rules = (
            rows.complete(one, "variable", f"coalesce({self.scope}, false)", numeric=True)
            for one in self.numbers
        )
        return [replace(rule, name=f"{rule.name} ({self.estimate.name})", remedy=remedy) for rule in rules]

    def contributors(self, weighted: str, company: Sequence[Column]) -> list[str]:
        """Queries for what each company adds to each cell; see `Weighted.contributors`."""
        numbers = sorted(dict.fromkeys(self.numbers), key=lambda column: column != self.variable)
        amounts = [column.number() for column in numbers] or ["1::double"]
        if not self.layout.traits.shares_every_column:
            amounts = amounts[:1]
        category, known = self.required.category, [f"{column.key()} is not null" for column in self.by]
        return [
            query(
                "survey/contributors",
                weighted=weighted,
                codes=f"[{', '.join(column.code() for column in self.by)}]",
                term=category.code() if isinstance(category, Column) else "''",
                company=f"concat_ws(chr(31), {', '.join(column.code() for column in company) or ROW})",
                amount=f"({amount})",
                scope=" and ".join([self.scope, self.complete, *known]),
            )
            for amount in amounts
        ]


class _Resolver:
    """It serves a statistic as its `WaveColumns`, and so learns which columns a row must have."""

    def __init__(self, estimate: Estimate, cells: WeightingCells, compared: list["_Resolver"]) -> None:
        self.estimate, self.db, self.table, self.compared = estimate, cells.db, cells.rows.table, compared
        self.numbers: list[Column] = []
        self.codes: list[Column] = []
        self.centred: dict[str, str] = {}
        self.by = [self.column(name, "by") for name in estimate.by]
        self.where = "true"
        if estimate.where:
            self.where = condition(self.db, self.table, estimate.where, self._used_by("where"))
        self.scope = f"{cells.responds} and {cells.weighs} and {self.where}"

    def resolved(self) -> ResolvedEstimate:
        estimate, statistic = self.estimate, STATISTICS[self.estimate.statistic]
        required = statistic.required_totals(estimate, self)
        numbers, codes = list(self.numbers), list(self.codes)
        variable = self.table.find(estimate.variable or "")
        by, where = tuple(column.name for column in self.by), " ".join((estimate.where or "").split())
        layout = TableLayout(statistic.disclosure(estimate, self), by, where)
        found = self.by, self.where, self.scope, variable, numbers, codes, self.centred
        return ResolvedEstimate(estimate, *found, required, layout)

    def column(self, name: str, key: str) -> Column:
        return self.table.column(name, self._used_by(key))

    def number(self, name: str, key: str) -> str:
        self.numbers.append(self.column(name, key))
        return f"({self.numbers[-1].number()})"

    def coded(self, name: str, key: str) -> Column:
        self.codes.append(self.column(name, key))
        return self.codes[-1]

    def mean(self, number: str) -> float:
        select = query("survey/column_mean", wave=self.table.relation, number=number, scope=self.scope)
        # Rounded, so that the last bits of a parallel sum cannot vary it.
        return float(f"{self.db.row(select)[0]:.6g}")

    def centre(self, number: str) -> str:
        name = identifier(f"_centre {self.estimate.name.encode().hex()} {len(self.centred)}")
        self.centred[name] = number
        return name

    def levels(self, name: str, key: str) -> list[str]:
        code = self.column(name, key).code()
        scope = f"{self.scope} and {_complete(self.numbers, self.codes)}"
        sql = query("survey/factor_levels", wave=self.table.relation, code=code, scope=scope)
        return [code for (code,) in self.db.rows(sql)]

    def reference_level(self, name: str, key: str) -> str | None:
        return next(iter(self.compared[0].levels(name, key)), None)

    def compared_levels(self, name: str, key: str) -> list[str]:
        if not (self.estimate.changes or self.estimate.averages):
            return []
        return [code for wave in self.compared for code in wave.levels(name, key)]

    def _used_by(self, key: str) -> str:
        return f'{key} of the estimate "{self.estimate.name}"'


def resolve(estimate: Estimate, waves: Sequence[WeightingCells]) -> list[ResolvedEstimate]:
    """The estimate in each of the waves that it compares."""
    resolvers: list[_Resolver] = []
    resolvers += [_Resolver(estimate, cells, resolvers) for cells in waves]
    return [resolver.resolved() for resolver in resolvers]
