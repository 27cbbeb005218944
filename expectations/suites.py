"""Rules as named Great Expectations suites: one for each table that a round of rules is about."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import great_expectations.expectations as gxe
import pandas as pd
from great_expectations import ExpectationSuite

from surveymill.core.database import Database, query
from surveymill.core.rules import Absent, Between, OneOf, Present, Rule

BATCH_CELLS = 16_000_000
# Data Docs puts words into HTML as they are, and fills in whatever follows a dollar sign.
_HARMLESS = str.maketrans("<>&\"'$", "‹›＆”’＄")


def as_words(text: str) -> str:
    return re.sub(r'"([^"]*)"', r"“\1”", text).translate(_HARMLESS)


def suite_name(gate: str, number: int, subject: str) -> str:
    """It names files too. Great Expectations makes a folder of what comes before a dot."""
    return f"{gate}.{number:02d}-{re.sub(r'[^a-z0-9]+', '-', subject.lower())[:48].strip('-')}".rstrip("-")


def _expectation(rule: Rule, column: str) -> gxe.Expectation:
    about: dict[str, Any] = {
        "column": column,
        "description": as_words(rule.name),
        "notes": as_words(f"If it fails: {rule.problem}. {rule.remedy}"),
        "severity": "critical" if rule.blocking else "warning",
        "catch_exceptions": False,
    }
    match rule.expect:
        case Present():
            return gxe.ExpectColumnValuesToNotBeNull(**about)
        case Absent():
            return gxe.ExpectColumnValuesToBeNull(**about)
        case Between(low, high, above):
            return gxe.ExpectColumnValuesToBeBetween(min_value=low, max_value=high, strict_min=above, **about)
        case OneOf(codes):
            return gxe.ExpectColumnValuesToBeInSet(value_set=list(codes), **about)


def _value(rule: Rule) -> str:
    """The rule's value in the leanest type that keeps its verdict."""
    match rule.expect:
        case Present() | Absent():
            return f"case when ({rule.value}) is not null then 1::float end"
        case Between():  # pandas would take NaN as missing and pass it. SQL sorts it above every number.
            value = f"({rule.value})::double"
            return f"case when isnan({value}) then 'inf'::double else {value} end"
        case OneOf():
            return f"({rule.value})::varchar"


def _headings(rule: Rule) -> Iterator[str]:
    """Names for the column that a rule tests, the best first. One that must be empty holds only faults."""
    own = rule.column or (rule.value if rule.value.isidentifier() else "")
    if own and not isinstance(rule.expect, Absent):
        yield own
    fuller = f"{own} ({rule.name.removesuffix(f': {own}')})" if own else rule.name
    yield fuller
    yield from (f"{fuller} {count}" for count in range(2, 2**31))


@dataclass(frozen=True)
class TableSuite:
    relation: str
    rules: dict[str, Rule]  # by the heading of the column that each tests

    @property
    def subject(self) -> str:
        """The file that it is about. A small table of facts goes by its first rule."""
        rules = list(self.rules.values())
        return next(filter(None, (rule.table for rule in rules)), rules[0].name)

    def named(self, name: str) -> ExpectationSuite:
        suite = ExpectationSuite(name, notes=as_words(f"Made from the spec, for {self.subject}."))
        # Adding them one by one compares each with all the others, and their columns differ already.
        suite.expectations.extend(_expectation(rule, heading) for heading, rule in self.rules.items())
        return suite

    def batches(self, db: Database) -> Iterator[pd.DataFrame]:
        """The values that it tests, some rows at a time. A table with no row is one empty batch."""
        columns = ", ".join(f"{_value(rule)} as c{place}" for place, rule in enumerate(self.rules.values()))
        result = db.connection.sql(query("expectations/gate_batch", columns=columns, relation=self.relation))
        reader, is_empty = result.to_arrow_reader(max(BATCH_CELLS // len(self.rules), 1)), True
        for batch in reader:
            is_empty = False
            yield batch.rename_columns(list(self.rules)).to_pandas(split_blocks=True)
        if is_empty:
            yield reader.schema.empty_table().rename_columns(list(self.rules)).to_pandas()


def suites_of(rules: Sequence[Rule]) -> list[TableSuite]:
    suites: dict[str, TableSuite] = {}
    for rule in dict.fromkeys(rules):
        taken = suites.setdefault(rule.relation, TableSuite(rule.relation, {})).rules
        taken[next(one for one in map(as_words, _headings(rule)) if one not in taken)] = rule
    return list(suites.values())
