"""Interpret the cells of a file that holds text."""

from collections.abc import Collection
from typing import Any

from surveymill.errors import quoted
from surveymill.reading import limits, na
from surveymill.reading.cells import Cells
from surveymill.reading.decimals import decimal_marks
from surveymill.reading.request import Content
from surveymill.reading.table import TEXT, Column


def interpret(
    cells: Cells,
    detected: dict[str, Any],
    quoting: na.Quoting | None = None,
    with_point: Collection[str] = (),
) -> Content:
    request, names = cells.request, cells.names
    facts = cells.facts(
        names, ["max(strlen(<cell>))", "bool_or(<cell> = 'NA')", "bool_or(contains(<cell>, ','))"]
    )
    for column, (longest, *_) in facts.items():
        if (longest or 0) > limits.FIELD_BYTES:
            subject = f"A field of column {quoted(names[column])} in {request.label}"
            raise limits.exceeded(
                subject, limits.FIELD_BYTES, "bytes", "Look for a quote that is not closed."
            )
    with_commas = [column for column, (*_, has_comma) in facts.items() if has_comma]
    marks, number_doubts = decimal_marks(cells, detected.get("delimiter"), with_point, with_commas)
    decision = na.decide(cells, [column for column, (_, has_na, _) in facts.items() if has_na], quoting)
    na_doubt = (
        'holds "NA", which may be a code or a missing value. List the column in input.na_is_code, '
        f'or list "NA" in {request.key("missing")}.'
    )
    columns = [
        (
            Column(
                name,
                TEXT,
                marks.get(column, "."),
                code_doubt=na_doubt if decision.meanings.get(column) == "in doubt" else "",
                number_doubt=number_doubts.get(column, ""),
            ),
            decision.value(column),
        )
        for column, name in names.items()
        if name or facts[column][0]  # A column with no name and no value is only a spare delimiter.
    ]
    found = {
        "decimal": "," if "," in marks.values() else ".",
        "na": {names[column]: meaning for column, meaning in decision.meanings.items()},
    }
    return Content(decision.cells.relation, "rowid + 1", columns, detected | found)
