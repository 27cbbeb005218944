"""Decide where the text NA is a missing value, and where it is a code such as Namibia's."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from surveymill.core import numbers
from surveymill.core.database import literal
from surveymill.inputs.cells import PRESENT, Cells

Meaning = Literal["missing", "code", "code if quoted", "code beside other levels", "in doubt"]

QUOTED_NA = "'\"NA\"'"  # SQL for the text that stands for an NA that the file has in quotes

_NUMBER = f"try_cast(<cell> as double) is not null or {numbers.looks_numeric('<cell>')}"
_COMPANY = (
    f"count({PRESENT})",
    f"count(*) filter (<cell> in ('TRUE', 'FALSE') or {_NUMBER})",
    f"count({PRESENT}) filter (strlen(<cell>) = 2 and regexp_full_match(<cell>, '[A-Z]+'))",
    "bool_or(<cell> is null)",
)


@dataclass(frozen=True)
class Quoting:
    """How a CSV file uses quotes. R and its like quote the code "NA", and leave a missing NA bare."""

    columns: set[str]  # those whose text is quoted
    selective: bool  # whether any value is bare
    reread: Callable[[Sequence[str]], Cells]  # the cells again, with QUOTED_NA in these columns


@dataclass(frozen=True)
class Decision:
    cells: Cells
    meanings: dict[str, Meaning] = field(default_factory=dict)

    def value(self, column: str) -> str:
        """SQL for a column's text, with null for a missing value."""
        present = f"nullif({column}, '.')"
        if column not in self.meanings:
            return present
        bare = in_quotes = "'NA'"
        match self.meanings[column]:
            case "missing":
                bare = in_quotes = "null"
            case "code if quoted":
                bare = "null"
            case "code beside other levels":
                bare = in_quotes = f"case when {self._has_other_levels(column)} then 'NA' end"
        return f"(case {column} when 'NA' then {bare} when {QUOTED_NA} then {in_quotes} else {present} end)"

    def doubt(self, column: str) -> str:
        if self.meanings.get(column) != "in doubt":
            return ""
        return (
            'holds "NA", which may be a code or a missing value. List the column in input.na_is_code, '
            f'or list "NA" in {self.cells.request.key("missing")}.'
        )

    def _has_other_levels(self, level: str) -> str:
        variable = _column_named(self.cells, "variable") or ""
        among = f"{level} not in ('NA', '.', {QUOTED_NA})"
        names = self.cells.request.db.distinct(self.cells.relation, variable, among)
        return f"{variable} in ({', '.join(map(literal, names))})" if names else "false"


def decide(cells: Cells, holding_na: list[str], quoting: Quoting | None) -> Decision:
    company = cells.facts(holding_na, _COMPANY)
    numeric = {column for column, (others, figures, *_) in company.items() if 2 * figures > others}
    by_quotes: dict[str, Meaning] = {}
    if quoting and len(numeric) < len(holding_na):
        cells = quoting.reread(holding_na)
        by_quotes = _by_quotes(cells, holding_na, numeric, quoting)
    meanings: dict[str, Meaning] = {
        column: _declared(cells, column)
        or _by_role(cells, column, holding_na)
        or ("missing" if column in numeric else by_quotes.get(column))
        or _by_company(company[column], file_writes_na=bool(numeric))
        for column in holding_na
    }
    return Decision(cells, meanings)


def _declared(cells: Cells, column: str) -> Meaning | None:
    request, name = cells.request, cells.names[column]
    if request.lists(request.options.na_is_code, name):
        return "code"
    return "missing" if "NA" in request.missing_codes(name) else None


def _by_role(cells: Cells, column: str, holding_na: list[str]) -> Meaning | None:
    """Controls and structures leave a cell empty on purpose, and their other cells show where."""
    role = cells.request.role
    if role == "controls" and column == _column_named(cells, "level") and _column_named(cells, "variable"):
        return "code beside other levels"
    if role != "structure":
        return None
    if column == (code := _column_named(cells, "code")):
        return "code"
    if column == _column_named(cells, "parent") and code not in holding_na:
        return "missing"
    return None


def _by_quotes(cells: Cells, columns: list[str], numeric: set[str], quoting: Quoting) -> dict[str, Meaning]:
    forms = cells.facts(columns, ["bool_or(<cell> = 'NA')", f"bool_or(<cell> = {QUOTED_NA})"])
    quotes_tell = any(bare for bare, _ in forms.values()) or (quoting.selective and not numeric)
    return {
        column: "code if quoted" if in_quotes else "missing"
        for column, (_, in_quotes) in forms.items()
        if (quotes_tell if in_quotes else column in quoting.columns)
    }


def _by_company(facts: Sequence[Any], file_writes_na: bool) -> Meaning:
    """Judge an NA among words by the other values of its column."""
    others, _, like_countries, has_blanks = facts
    if others and like_countries == others:
        return "code"
    return "missing" if file_writes_na and not like_countries and not has_blanks else "in doubt"


def _column_named(cells: Cells, wanted: str) -> str | None:
    return next((c for c, name in cells.names.items() if cells.request.lists([wanted], name)), None)
