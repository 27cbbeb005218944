"""The rules that a spec declares with [[check]]."""

from dataclasses import dataclass, replace

from surveymill.core.columns import Column, Table
from surveymill.core.database import Database, literal, query, select
from surveymill.core.errors import InputError, first_few, quoted
from surveymill.core.rules import Absent, Between, ColumnRules, OneOf, Rule
from surveymill.inputs.conditions import condition
from surveymill.inputs.microdata import Microdata, microdata_sources, open_microdata
from surveymill.inputs.sources import Inputs, Source
from surveymill.spec import Spec
from surveymill.spec.checks import Check

_AGGREGATES = {"mean": "avg", "median": "median", "total": "sum"}
_FROM_TO = "format('from {:.6g} to {:.6g}', coalesce(old_figure, 'nan'), coalesce(new_figure, 'nan'))"
_REMEDY = "Correct the data, or change the [[check]] if the data are right."


def _earlier_wave(spec: Spec, inputs: Inputs, wave: str) -> str | None:
    """The wave that drift is measured from, if a check needs one and there is one."""
    if not any(check.needs_earlier_wave for check in spec.check):
        return None
    return max((one for one in inputs.waves() if one < wave), default=None)


def suite_sources(spec: Spec, wave: str) -> list[Source]:
    return [Source("suite", path, wave) for path in spec.input.suites]


def declared_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    waves = (wave, _earlier_wave(spec, inputs, wave)) if spec.check or spec.input.suites else ()
    of_waves = [source for one in waves if one for source in microdata_sources(spec, inputs, one)]
    return of_waves + suite_sources(spec, wave)


def _span(check: Check) -> str:
    ends = (("at least", check.min), ("at most", check.max))
    return " and ".join(f"{words} {end:.15g}" for words, end in ends if end is not None)


@dataclass(frozen=True)
class _Subject:
    """The rows of a wave that one check looks at."""

    db: Database
    check: Check
    table: Table
    row_label: str
    id: str | None
    wave: str

    @classmethod
    def of(cls, db: Database, check: Check, data: Microdata, spec: Spec, wave: str) -> "_Subject":
        table = data.table
        if check.where:
            chosen = condition(db, table, check.where, f"the check {quoted(check.title)}")
            table = table.filtered(db, chosen)
        return cls(db, check, table, data.row_label, spec.input.id, wave)

    @property
    def column(self) -> Column:
        return self.table.column(self.check.column or "", f"the check {quoted(self.check.title)}")

    def _on_rows(self, value: str, expect: Between | OneOf, problem: str) -> Rule:
        return ColumnRules(self.table, self.row_label).rule("", self.column, value, expect, problem, _REMEDY)

    def _on_facts(self, sql: str, value: str, expect: Between, offender: str, problem: str) -> Rule:
        facts = self.db.table("facts", sql)
        return Rule("", facts, value, expect, offender, f"In {self.table.label}, {problem}", _REMEDY)

    def range(self) -> list[Rule]:
        check, column = self.check, self.column
        within = self._on_rows(column.number(), Between(check.min, check.max), f"must be {_span(check)}")
        return [within, ColumnRules(self.table, self.row_label).numeric(column)]

    def codes(self) -> list[Rule]:
        problem = f"must be one of {first_few(map(quoted, self.check.codes))}"
        return [self._on_rows(self.column.code(), OneOf(tuple(self.check.codes)), problem)]

    def missing(self) -> list[Rule]:
        column, limit = self.column, self.check.max_pct or 0
        # "NA" or "." is a missing number, but in a column of text it is a code like any other.
        texts = self.db.count(self.table.relation, f"{column.unreadable()} is not null")
        is_missing = f"{column.key() if texts else column.number()} is null"
        sql = query("inputs/declared_missing", relation=self.table.relation, is_missing=is_missing)
        offender = "format('{:,} of {:,} rows ({:.3g}%)', missing, row_count, missing_pct)"
        problem = f"column {quoted(column.name)} is missing in more than {limit:g}% of rows"
        return [self._on_facts(sql, "missing_pct", Between(high=limit), offender, problem)]

    def unique(self) -> list[Rule]:
        sql = query("inputs/declared_unique", relation=self.table.relation, code=self.column.code())
        offender = """format('"{}" ({} times)', left(code, 80), times)"""
        problem = f"column {quoted(self.column.name)} must not repeat a value"
        return [self._on_facts(sql, "times", Between(high=1), offender, problem)]

    def condition(self) -> list[Rule]:
        text = self.check.condition or ""
        met = condition(self.db, self.table, text, f"the check {quoted(self.check.title)}")
        problem = f"In {self.table.label}, some rows do not meet {quoted(text)}"
        value = f"case when not ({met}) then 1 end"
        return [Rule("", self.table.relation, value, Absent(), self.row_label, problem, _REMEDY)]

    def rows(self) -> list[Rule]:
        sql = select(self.table.relation, "count(*) as row_count")
        expect, problem = Between(self.check.min, self.check.max), f"the rows must number {_span(self.check)}"
        return [self._on_facts(sql, "row_count", expect, "format('there are {:,}', row_count)", problem)]

    def thousands(self, earlier: "_Subject | None" = None, since: str = "") -> list[Rule]:
        """Its relation is a file of corrections, so that the gate's report proposes them."""
        if not self.id:
            raise InputError(f"The check {quoted(self.check.title)} needs input.id. Set it.")
        other = earlier.table if earlier else self.table
        against = other.column(
            self.check.against or self.column.name, f"the check {quoted(self.check.title)}"
        )
        basis = f"the value of {since}" if earlier else quoted(against.name)
        sql = query(
            "inputs/thousands",
            wave=self.table.relation,
            id=self.table.column(self.id, "input.id").code(),
            number=self.column.number(),
            other=other.relation,
            other_id=other.column(self.id, "input.id").code(),
            expected=against.number(),
            name=literal(self.column.name),
            reason=literal(f"Reported in units instead of thousands, judging by {basis}"),
            period=literal(self.wave),
        )
        offender = """format('"{}" ({:.10g} would be {:.10g})', id, old_value, value)"""
        problem = (
            f"In {self.table.label}, some values of {quoted(self.column.name)} are about 1,000 times " + basis
        )
        remedy = (
            "They may be in units instead of thousands. A run's report lists them as lines for "
            "input.corrections: add those that are right."
        )
        return [Rule("", self.db.table("proposed", sql), "1", Absent(), offender, problem, remedy)]

    def _figure(self, statistic: str) -> str:
        if statistic != "count":
            return f"{_AGGREGATES[statistic]}({self.column.number()})"
        return f"count({self.column.key()})" if self.check.column else "count(*)"

    def drift(self, earlier: "_Subject", since: str) -> list[Rule]:
        check = self.check
        statistic = check.statistic or ("mean" if check.column else "count")
        subject = f"column {quoted(self.column.name)}" if check.column else "rows"
        both = {"relation": self.table.relation, "earlier": earlier.table.relation}
        offender = _FROM_TO
        if statistic == "shares":
            sql = query(
                "inputs/declared_shares", code=self.column.code(), earlier_code=earlier.column.code(), **both
            )
            offender, limit = f"""'"' || left(code, 80) || '" ' || {offender}""", f"{check.max_pct:g} points"
        else:
            figures = {"figure": self._figure(statistic), "earlier_figure": earlier._figure(statistic)}
            sql, limit = query("inputs/declared_drift", **figures, **both), f"{check.max_pct:g}%"
        problem = f"the {statistic} of {subject} moved by more than {limit} since wave {since}"
        rules = [self._on_facts(sql, "moved", Between(high=check.max_pct), offender, problem)]
        if statistic in _AGGREGATES:
            rules.append(ColumnRules(self.table, self.row_label).numeric(self.column))
        return rules


def declared_rules(db: Database, spec: Spec, inputs: Inputs, wave: str) -> list[Rule]:
    """Ask for these once the wave has met the rules on its keys. A first wave has no drift."""
    if not spec.check:
        return []
    since = _earlier_wave(spec, inputs, wave)
    data = open_microdata(db, spec, inputs, wave)
    earlier = open_microdata(db, spec, inputs, since) if since else None
    rules = []
    for check in spec.check:
        subject = _Subject.of(db, check, data, spec, wave)
        if not check.needs_earlier_wave:
            found: list[Rule] = getattr(subject, check.kind)()
        else:
            found = (
                getattr(subject, check.kind)(_Subject.of(db, check, earlier, spec, since), since)
                if earlier and since
                else []
            )
        for rule in found:
            name = f"{check.title} (numbers)" if rule.name.startswith("numeric") else check.title
            problem = f"{rule.problem}, where {check.where}" if check.where else rule.problem
            rules.append(replace(rule, name=name, problem=problem, blocking=check.severity == "block"))
    return rules
