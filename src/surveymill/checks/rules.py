"""A rule says what one SQL expression must satisfy on every row of a relation."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from surveymill.database import Database, literal, query
from surveymill.errors import KEYS_SHOWN, InputError, first_few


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

    @property
    def broken(self) -> str:
        return self.expect.broken_by(self.value)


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
        "checks/offenders", relation=rule.relation, offender=rule.offender, broken=rule.broken, shown=shown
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
        found = db.row(query("checks/count_broken", counts=counts, relation=relation))
        findings += [finding(db, rule, count) for rule, count in zip(its_rules, found, strict=True) if count]
    return findings


def enforce(db: Database, rules: Sequence[Rule]) -> list[Finding]:
    """Refuse, with every blocking fault in one message; else return the warnings."""
    findings = evaluate(db, rules)
    if blocking := [found.message for found in findings if found.rule.blocking]:
        raise InputError("\n\n".join(blocking))
    return findings


def enforce_and_warn(db: Database, rounds: Iterable[Sequence[Rule]], warn: Callable[[str], None]) -> None:
    for rules in rounds:
        for found in enforce(db, rules):
            warn(found.message)
