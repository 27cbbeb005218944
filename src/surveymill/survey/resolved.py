"""An estimate of the spec, resolved against the columns of one wave."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from surveymill.core.columns import ROW, TEXT, Column, CrossedColumn, Table
from surveymill.core.database import Database, identifier, literal, query
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.results import CROSS
from surveymill.core.rules import Absent, Between, ColumnRules, OneOf, Rule
from surveymill.core.stages import TableLayout
from surveymill.inputs.conditions import condition
from surveymill.inputs.sources import Source
from surveymill.spec import Estimate
from surveymill.survey.statistics.base import RequiredTotals
from surveymill.survey.statistics.catalogue import statistic_of

if TYPE_CHECKING:
    from surveymill.survey.wave import OpenWave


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
    rules: list[Rule]  # that the statistic asks of the values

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
                term=category.code()
                if self.layout.traits.term_column and isinstance(category, Column)
                else "''",
                company=f"concat_ws(chr(31), {', '.join(column.code() for column in company) or ROW})",
                amount=f"({amount})",
                scope=" and ".join([self.scope, self.complete, *known]),
            )
            for amount in amounts
        ]


class _Resolver:
    """It serves a statistic as its `WaveColumns`, and so learns which columns a row must have."""

    def __init__(self, estimate: Estimate, wave: "OpenWave", compared: list["_Resolver"]) -> None:
        cells, self.wave = wave.cells, wave
        self.rules: list[Rule] = []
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
        estimate, statistic = self.estimate, statistic_of(self.estimate)
        required = statistic.required_totals(estimate, self)
        numbers, codes = list(self.numbers), list(self.codes)
        variable = self.table.find(estimate.variable or "")
        by, where = tuple(column.name for column in self.by), " ".join((estimate.where or "").split())
        where += f" weighted by {estimate.weight}" * bool(estimate.weight)
        layout = TableLayout(statistic.disclosure(estimate, self), by, where)
        found = self.by, self.where, self.scope, variable, numbers, codes, self.centred
        return ResolvedEstimate(estimate, *found, required, layout, self.rules)

    def column(self, name: str, key: str) -> Column:
        return self.table.column(name, self._used_by(key))

    def number(self, name: str, key: str) -> str:
        self.numbers.append(self.column(name, key))
        return f"({self.numbers[-1].number()})"

    def coded(self, name: str, key: str) -> Column:
        self.codes.append(self.column(name, key))
        return self.codes[-1]

    def crossed(self, names: Sequence[str], key: str) -> Column:
        parts = tuple(self.coded(name, key) for name in names)
        for part in parts[:-1]:
            value = f"case when contains({part.code()}, {literal(CROSS)}) then 1 end"
            problem = f'has codes with "{CROSS}", which joins those of crossed columns'
            self.rules.append(
                self.wave.rows.rule("crossable", part, value, Absent(), problem, "Recode them in [derive].")
            )
        name = CROSS.join(part.name for part in parts)
        return CrossedColumn(name, TEXT, crossed=parts) if len(parts) > 1 else parts[0]

    def require(self, name: str, key: str, expect: Between | OneOf, problem: str, remedy: str) -> None:
        column = (
            self.table.find(name) or self.crossed(name.split(CROSS), key)
            if CROSS in name
            else self.column(name, key)
        )
        value = (
            f"case when {self.scope} then "
            f"{column.code() if isinstance(expect, OneOf) else column.number()} end"
        )
        self.rules.append(
            self.wave.rows.rule(f"{key} of {self.estimate.name}", column, value, expect, problem, remedy)
        )

    def file(self, role: str, path: str) -> tuple[Database, Table]:
        return self.db, self.wave.inputs.table(self.db, Source(role, path, self.wave.name))

    def mean(self, number: str) -> float:
        select = query("survey/column_mean", wave=self.table.relation, number=number, scope=self.scope)
        # Rounded, so that the last bits of a parallel sum cannot vary it.
        return float(f"{self.db.row(select)[0]:.6g}")

    def centre(self, number: str) -> str:
        name = identifier(f"_centre {self.estimate.name.encode().hex()} {len(self.centred)}")
        self.centred[name] = number
        return name

    def levels(self, name: str, key: str) -> list[str]:
        return self._levels(self.column(name, key))

    def _levels(self, column: Column) -> list[str]:
        code = column.code()
        scope = f"{self.scope} and {_complete(self.numbers, self.codes)}"
        sql = query("survey/factor_levels", wave=self.table.relation, code=code, scope=scope)
        return [code for (code,) in self.db.rows(sql)]

    def reference_level(self, name: str, key: str) -> str | None:
        levels, chosen = self.compared[0].levels(name, key), self.estimate.reference.get(name)
        if chosen is not None and chosen not in levels:
            raise InputError(
                f"{self._used_by('reference')} is {quoted(chosen)} for "
                f"{quoted(name)}, but its usable rows in "
                f"{self.compared[0].table.label} have {first_few(map(quoted, levels)) or 'no level'}. "
                "Choose one of those."
            )
        return next(iter(levels), None) if chosen is None else chosen

    def compared_levels(self, column: Column) -> list[str]:
        if not (self.estimate.changes or self.estimate.averages or self.estimate.compare):
            return []
        names = [part.name for part in column.parts]
        return [code for wave in self.compared for code in wave._levels(wave.crossed(names, "variable"))]

    def _used_by(self, key: str) -> str:
        return f'{key} of the estimate "{self.estimate.name}"'


def resolve(estimate: Estimate, waves: Sequence["OpenWave"]) -> list[ResolvedEstimate]:
    """The estimate in each of the waves that it compares."""
    resolvers: list[_Resolver] = []
    resolvers += [_Resolver(estimate, wave, resolvers) for wave in waves]
    return [resolver.resolved() for resolver in resolvers]
