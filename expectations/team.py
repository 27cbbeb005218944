"""input.suites: a team's own saved suites, as the last round of the wave gate."""

import json
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath

import great_expectations as gx
import great_expectations.expectations as gxe
import pandas as pd
from great_expectations.core import ExpectationValidationResult

from surveymill.core.columns import ROW
from surveymill.core.database import Database, select
from surveymill.core.errors import KEYS_SHOWN, InputError, did_you_mean, first_few, quoted
from surveymill.expectations.checkpoints import context_in, one_at_a_time
from surveymill.expectations.gates import RecordingGate
from surveymill.inputs.declared_checks import suite_sources
from surveymill.inputs.files import text_of
from surveymill.inputs.microdata import Microdata, open_microdata
from surveymill.inputs.query import typed_value
from surveymill.inputs.sources import Inputs
from surveymill.spec import Spec
from surveymill.store.manifest import CheckResult

_COLUMN_KEYS = ("column", "column_A", "column_B")


def check_team_suites(gate: RecordingGate, db: Database, spec: Spec, inputs: Inputs, wave: str) -> None:
    if not spec.input.suites:
        return
    data, outcomes = open_microdata(db, spec, inputs, wave), list[tuple[CheckResult, str]]()
    for source in suite_sources(spec, wave):
        name, label = PurePosixPath(source.label).stem, source.label
        with one_at_a_time:
            suite = _parsed(text_of(db, inputs.table(db, source)), label, gate.checkpoints.next_name(name))
            frame = _frame(db, data, suite, label)
            # Data Docs would show respondents' values, and would not escape them.
            for result in gate.checkpoints.run(suite, [frame], "BOOLEAN_ONLY"):
                assert result.expectation_config
                expectation = result.expectation_config.to_domain_obj()
                title = f"{name}: {_title(expectation)}"
                count, found = (0, "") if result.success else _failure(expectation, frame, label)
                is_blocking = expectation.severity == "critical"
                message = (
                    f"{data.table.label} fails {quoted(_title(expectation))} of {label}{found}.\n"
                    "Correct the data, or change the suite if the data are right."
                )
                outcomes.append(
                    (CheckResult(gate="wave", name=title, blocking=is_blocking, failed=count), message)
                )
    for check, message in outcomes:
        if check.failed:
            gate.report.note(check.name, check.blocking, message + "\n")
    gate.judge(outcomes)


def _parsed(text: str, label: str, name: str) -> gx.ExpectationSuite:
    try:
        saved = json.loads(text)
        expectations = [{key: one[key] for key in one if key != "id"} for one in saved["expectations"]]
        suite = gx.ExpectationSuite(
            name, expectations, saved.get("suite_parameters"), notes=saved.get("notes")
        )
    except Exception as error:  # The library has an error of its own for each way of being wrong.
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:300]
        raise InputError(
            f"{label} is not a saved Great Expectations suite ({cause}).\n"
            "Give input.suites a JSON file from the expectations folder of a Great Expectations 1 project."
        ) from None
    if not suite.expectations:
        raise InputError(f"{label} has no expectation. Add one, or take it out of input.suites.")
    return suite


def _columns(expectation: gxe.Expectation) -> list[str]:
    named = [getattr(expectation, key, None) for key in _COLUMN_KEYS]
    return [*filter(None, named), *(getattr(expectation, "column_list", None) or ())]


def _title(expectation: gxe.Expectation) -> str:
    columns = ", ".join(_columns(expectation))
    return expectation.description or expectation.expectation_type + (f" ({columns})" if columns else "")


def _needed(expectations: Sequence[gxe.Expectation], data: Microdata, label: str) -> Iterator[str]:
    """Every column, for an expectation about the whole table or with a condition on its rows."""
    known = data.table.columns
    for one in expectations:
        if isinstance(one, gxe.ExpectColumnToExist | gxe.ExpectTableColumnsToMatchOrderedList):
            yield from known
            continue
        for name in _columns(one):
            if name not in known:
                hint = did_you_mean(name, known) or f" Its columns are {first_few(known)}."
                raise InputError(
                    f"{data.table.label} has no column {quoted(name)}, which {label} needs.{hint}"
                )
        yield from _columns(one) if _columns(one) and not getattr(one, "row_condition", None) else known


def _frame(db: Database, data: Microdata, suite: gx.ExpectationSuite, label: str) -> pd.DataFrame:
    """One batch, since a mean or a test of uniqueness needs every row. Its index names the rows."""
    table, needed = data.table, set(_needed(suite.expectations, data, label))
    columns = [column for name, column in table.columns.items() if name in needed]
    values = [f"{typed_value(db, table, column)} as c{place}" for place, column in enumerate(columns)]
    rows = db.connection.sql(select(table.relation, f"{data.row_label} as label", *values, order=ROW))
    frame: pd.DataFrame = rows.to_arrow_table().to_pandas().set_index("label")
    return frame.set_axis([column.name for column in columns], axis="columns")


def _failure(expectation: gxe.Expectation, frame: pd.DataFrame, label: str) -> tuple[int, str]:
    """How many rows fail, and words for what was found. This second look is not stored."""
    source = context_in(None).data_sources.add_pandas("team")
    batch = source.read_dataframe(frame.reset_index(drop=True))
    detail = {"result_format": "SUMMARY", "partial_unexpected_count": KEYS_SHOWN}
    result: ExpectationValidationResult = batch.validate(expectation, result_format=detail)
    if not result.result:
        about = result.exception_info
        causes = (one.get("exception_message") for one in (about, *about.values()) if hasattr(one, "get"))
        if cause := next(filter(None, causes), None):
            raise InputError(
                f"{quoted(_title(expectation))} of {label} cannot be run on the wave ({cause}).\n"
                "It is given a pandas frame, with numbers where a column holds only numbers, and else text."
            )
    if count := result.result.get("unexpected_count"):
        rows = frame.index[result.result.get("partial_unexpected_index_list", [])]
        return count, f": {first_few(rows, count)}" if len(rows) else f", in {count:,} rows"
    observed = result.result.get("observed_value")
    return 1, "" if observed is None else f": it has {quoted(observed)}"
