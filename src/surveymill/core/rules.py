"""A rule says what one SQL expression must satisfy on every row of a relation."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from surveymill.core.columns import ROW, Column, Table
from surveymill.core.database import Database, literal, query
from surveymill.core.errors import KEYS_SHOWN, CheckError, first_few, quoted


@dataclass(frozen=True)
class Present:
    def broken_by(self, value: str) -> str:
        return f"({value}) is null"


@dataclass(frozen=True)
class Absent:
    def broken_by(self, value: str) -> str:
        return f"({value}) is not null"


@dataclass(frozen=True)
class Between:
    """Both ends are allowed, unless `above` excludes the lower one. A null passes."""

    low: float | None = None
    high: float | None = None
    above: bool = False

    def broken_by(self, value: str) -> str:
        tests = [(self.low, "<=" if self.above else "<"), (self.high, ">")]
        return " or ".join(f"({value}) {sign} {literal(end)}" for end, sign in tests if end is not None)


@dataclass(frozen=True)
class OneOf:
    """A null passes."""

    codes: tuple[str, ...]

    def broken_by(self, value: str) -> str:
        return f"({value}) not in ({', '.join(map(literal, self.codes))})"


@dataclass(frozen=True)
class Rule:
    """`name`, `problem` and `remedy` hold no respondent's data, so they may be logged; `offender` may."""

    name: str
    relation: str  # the rows of a file, or a small table of facts about it
    value: str
    expect: Present | Absent | Between | OneOf
    offender: str  # SQL for the words that name a row that breaks the rule
    problem: str  # a sentence without its full stop, naming the file and the column
    remedy: str
    blocking: bool = True
    gravity: str = "null::int"  # SQL by which the worst offenders are named first
    table: str = ""  # the file that it is about, where it is about one
    column: str = ""  # likewise the column

    @property
    def broken(self) -> str:
        return self.expect.broken_by(self.value)


class Fault(NamedTuple):
    """A rule on what is rare. It is met if there are no offenders."""

    name: str
    offenders: str | list[str]  # the words that name each one, or a query for them
    problem: str
    remedy: str
    blocking: bool = True


def as_rules(db: Database, checks: Iterable[Rule | Fault]) -> list[Rule]:
    """The faults become rules on one small table, which has a row for each offender."""
    table, parts, rules = db.new_name("faults"), [], []
    for check in checks:
        if isinstance(check, Fault):
            name, found = literal(check.name), check.offenders
            if isinstance(found, list):
                found = f"from unnest([{', '.join(map(literal, found))}]::varchar[])"
            parts.append(query("core/fault", name=name, offenders=found))
            value = f"case when fault = {name} then 1 end"
            check = Rule(check.name, table, value, Absent(), "words", *check[2:])
        rules.append(check)
    if parts:
        db.connection.sql(" union all ".join(parts)).create(table)
    return rules


@dataclass(frozen=True)
class Finding:
    """A rule that is broken."""

    rule: Rule
    count: int
    offenders: list[str]

    @property
    def message(self) -> str:
        return f"{self.rule.problem}: {first_few(self.offenders, self.count)}.\n{self.rule.remedy}"


def finding(db: Database, rule: Rule, count: int, shown: int = KEYS_SHOWN) -> Finding:
    select = query(
        "core/offenders",
        relation=rule.relation,
        offender=rule.offender,
        broken=rule.broken,
        gravity=rule.gravity,
        shown=shown,
    )
    return Finding(rule, count, [offender for (offender,) in db.rows(select)])


def evaluate(db: Database, rules: Iterable[Rule]) -> list[Finding]:
    """Find the broken rules, with one scan of each relation."""
    by_relation = defaultdict(list)
    for rule in rules:
        by_relation[rule.relation].append(rule)
    findings = []
    for relation, its_rules in by_relation.items():
        counts = ", ".join(f"count(*) filter ({rule.broken})" for rule in its_rules)
        found = db.row(query("core/count_broken", counts=counts, relation=relation))
        findings += [finding(db, rule, count) for rule, count in zip(its_rules, found, strict=True) if count]
    return findings


def enforce(db: Database, rules: Sequence[Rule]) -> None:
    """Require rules of a file that is read on the way, at the gate that the run has reached."""
    (db.gate or sql_gate(db))(rules)


# Takes a round of rules, and raises if a blocking one is broken. The next round may then rely on this one.
Gate = Callable[[Sequence[Rule]], None]


def sql_gate(db: Database, warn: Callable[[str], None] = lambda _warning: None) -> Gate:
    """The gate of a preview. A release has Great Expectations judge the same rules."""

    def require(rules: Sequence[Rule]) -> None:
        findings = evaluate(db, rules)
        if blocking := [found.message for found in findings if found.rule.blocking]:
            raise CheckError("\n\n".join(blocking))
        for found in findings:
            warn(found.message)

    return require


def already_passed(_rules: Sequence[Rule]) -> None:
    """The gate for input that an earlier task of the same run has checked."""


def distinct(rules: Iterable[Rule]) -> list[Rule]:
    """One rule of each name, since several parts of a spec may ask the same of a column."""
    first: dict[str, Rule] = {}
    for rule in rules:
        first.setdefault(rule.name, rule)
    return list(first.values())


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
        about = {"table": self.table.label, "column": column.name}
        return Rule(name, self.table.relation, value, expect, offender, problem, remedy, blocking, **about)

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

    def exact(self, column: Column, role: str) -> list[Rule]:
        """Long codes that were saved as floating-point numbers have lost digits, and so run together."""
        if not (rounded := column.is_rounded()):
            return []
        problem = f"({role}) was saved as floating-point numbers, which lose the last digits of long codes"
        remedy = "Export the codes as text, or as whole numbers."
        return [self.rule("exact", column, f"case when {rounded} then 1 end", Absent(), problem, remedy)]

    def within(self, column: Column, role: str, expect: Between, wording: str, among: str = "true") -> Rule:
        value = f"case when {among} then {column.number()} end"
        return self.rule("range", column, value, expect, f"({role}) must be {wording}", "Correct the values.")

    def amount(
        self, column: Column, role: str, expect: Between, wording: str, among: str = "true"
    ) -> list[Rule]:
        """A number that must be there, and within a range."""
        return [*self.number(column, role, among), self.within(column, role, expect, wording, among)]
