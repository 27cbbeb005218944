"""The rules that most columns of most files must meet."""

from dataclasses import dataclass

from surveymill.core.columns import ROW, Column, Table
from surveymill.core.errors import quoted
from surveymill.core.rules import Absent, Between, OneOf, Present, Rule


@dataclass(frozen=True)
class ColumnRules:
    """Writes rules on one table. `among` is SQL that limits a rule to some rows."""

    table: Table
    row_label: str = f"'row ' || {ROW}"

    def rule(
        self,
        kind: str,
        column: Column,
        value: str,
        expect: Present | Absent | Between | OneOf,
        problem: str,
        remedy: str,
        blocking: bool = True,
    ) -> Rule:
        offender = f"""{self.row_label} || coalesce(' has "' || left({column.code()}, 80) || '"', '')"""
        problem = f"In {self.table.label}, column {quoted(column.name)} {problem}"
        name = f"{kind}: {column.name}"
        return Rule(name, self.table.relation, value, expect, offender, problem, remedy, blocking)

    def numeric(self, column: Column) -> Rule:
        remedy = "Correct the values. If one stands for a missing value, list it in input.missing."
        return self.rule("numeric", column, column.unreadable(), Absent(), "must hold numbers", remedy)

    def complete(self, column: Column, role: str, among: str = "true", numeric: bool = False) -> Rule:
        known = f"{column.key()} is not null"
        if numeric:  # Text is the fault that `numeric` reports.
            known = f"{column.number()} is not null or {column.unreadable()} is not null"
        value = f"case when not ({among}) or {known} then 1 end"
        remedy = f"Every row needs its {role}. Fill in the missing values."
        return self.rule("complete", column, value, Present(), f"({role}) has missing values", remedy)

    def number(self, column: Column, role: str, among: str = "true") -> list[Rule]:
        """A number that must be there."""
        return [self.numeric(column), self.complete(column, role, among, numeric=True)]

    def within(self, column: Column, role: str, expect: Between, wording: str, among: str = "true") -> Rule:
        value = f"case when {among} then {column.number()} end"
        return self.rule("range", column, value, expect, f"({role}) must be {wording}", "Correct the values.")

    def amount(
        self, column: Column, role: str, expect: Between, wording: str, among: str = "true"
    ) -> list[Rule]:
        """A number that must be there, and within a range."""
        return [*self.number(column, role, among), self.within(column, role, expect, wording, among)]
