"""Rules as Great Expectations suites, validated on bounded pandas batches that DuckDB streams."""

import threading
from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations.core.batch_definition import BatchDefinition
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations.core.expect_column_values_to_be_between import (
    ExpectColumnValuesToBeBetween,
)
from great_expectations.expectations.core.expect_column_values_to_be_in_set import ExpectColumnValuesToBeInSet
from great_expectations.expectations.core.expect_column_values_to_be_null import ExpectColumnValuesToBeNull
from great_expectations.expectations.core.expect_column_values_to_not_be_null import (
    ExpectColumnValuesToNotBeNull,
)
from great_expectations.expectations.expectation import Expectation

from surveymill.core.database import Database, query
from surveymill.core.rules import Absent, Between, OneOf, Present, Rule

BATCH_CELLS = 16_000_000
_COUNTS_ONLY = {"result_format": "BASIC", "partial_unexpected_count": 0}
_one_at_a_time = threading.Lock()  # A context holds one batch, and a Dask worker has threads.


def expectation(rule: Rule, column: str) -> Expectation:
    about: dict[str, Any] = {
        "column": column,
        "description": rule.problem,
        "severity": "critical" if rule.blocking else "warning",
        "catch_exceptions": False,
    }
    match rule.expect:
        case Present():
            return ExpectColumnValuesToNotBeNull(**about)
        case Absent():
            return ExpectColumnValuesToBeNull(**about)
        case Between(low, high, above):
            return ExpectColumnValuesToBeBetween(min_value=low, max_value=high, strict_min=above, **about)
        case OneOf(codes):
            return ExpectColumnValuesToBeInSet(value_set=list(codes), **about)


def _column(rule: Rule) -> str:
    """The rule's value in the leanest type that keeps its verdict."""
    match rule.expect:
        case Present() | Absent():
            return f"case when ({rule.value}) is not null then 1::float end"
        case Between():  # pandas would take NaN as missing and pass it. SQL sorts it above every number.
            value = f"({rule.value})::double"
            return f"case when isnan({value}) then 'inf'::double else {value} end"
        case OneOf():
            return f"({rule.value})::varchar"


@cache
def _batches_of_frames() -> BatchDefinition[Any]:
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("surveymill").add_dataframe_asset("rows")
    return asset.add_batch_definition_whole_dataframe("batch")


def _frames(db: Database, relation: str, rules: dict[str, Rule]) -> Iterator[pd.DataFrame]:
    columns = ", ".join(f"{_column(rule)} as {name}" for name, rule in rules.items())
    result = db.connection.sql(query("expectations/gate_batch", columns=columns, relation=relation))
    for batch in result.to_arrow_reader(max(BATCH_CELLS // len(rules), 1)):
        yield batch.to_pandas(split_blocks=True)


def unexpected_counts(db: Database, suite_name: str, rules: Sequence[Rule]) -> list[int]:
    """How many rows fail each rule's expectation. There is one suite, and one scan, for each relation."""
    named = {f"rule_{place}": rule for place, rule in enumerate(rules)}
    counts = dict.fromkeys(named, 0)
    with _one_at_a_time:
        batches = _batches_of_frames()
        for relation in dict.fromkeys(rule.relation for rule in rules):
            its_rules = {name: rule for name, rule in named.items() if rule.relation == relation}
            suite = gx.ExpectationSuite(
                suite_name, [expectation(rule, name) for name, rule in its_rules.items()]
            )
            for frame in _frames(db, relation, its_rules):
                outcome = batches.get_batch({"dataframe": frame}).validate(suite, result_format=_COUNTS_ONLY)
                for result in outcome.results:
                    assert result.expectation_config
                    if not result.success:
                        counts[result.expectation_config.kwargs["column"]] += result.result[
                            "unexpected_count"
                        ]
    return list(counts.values())
