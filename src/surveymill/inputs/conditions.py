"""Turn a user's SQL condition into a safe expression over a table."""

import copy
from dataclasses import dataclass, field, replace

import duckdb

from surveymill.core.columns import FLOATING, Column, Table
from surveymill.core.database import Database, literal, select
from surveymill.core.errors import KEYS_SHOWN, InputError, NewRefusalError, did_you_mean, first_few, quoted
from surveymill.core.numbers import SAS_ZERO
from surveymill.inputs import expressions, limits
from surveymill.inputs.codes import other_spellings
from surveymill.inputs.expressions import Node, Use

_EQUALITIES = ("COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN")
_CODES_SEARCHED = 10_000
_TRIED_AT_ONCE = 100  # The time to plan a query grows with the square of its width.


def condition(db: Database, table: Table, text: str, used_by: str) -> str:
    """A boolean SQL expression over `table.relation`; null where a value that it needs is missing."""
    return _bound(_Binder(db, table), "condition", text, used_by)[0]


def expression(db: Database, table: Table, text: str, used_by: str) -> tuple[str, str]:
    """Likewise for a value of any type, with that type."""
    return _bound(_Binder(db, table, gives_value=True), "expression", text, used_by)


def _bound(binder: "_Binder", noun: str, text: str, used_by: str) -> tuple[str, str]:
    if len(text) > limits.CONDITION_CHARACTERS:
        raise limits.exceeded(
            used_by, limits.CONDITION_CHARACTERS, "characters", "Put the result in a column."
        )
    kind = InputError
    try:
        return binder.bind(expressions.parse(binder.db, text))
    except InputError as error:
        cause, kind = str(error), type(error)
    except duckdb.OutOfMemoryException:
        raise
    except duckdb.Error as error:
        cause = (
            str(error).splitlines()[0].partition(" Error: ")[2].partition(" when casting")[0].rstrip(".")
            + "."
        )
    except RecursionError:
        cause = "It is nested too deeply. Simplify it."
    raise kind(f"The {noun} {quoted(text)} of {used_by} cannot be applied to {binder.table.label}. {cause}")


def columns_in(db: Database, table: Table, text: str | None) -> set[str]:
    """The columns that a valid condition reads."""
    found, waiting = set(), [expressions.parse(db, text)] if text else []
    while waiting:
        node = waiting.pop()
        waiting += expressions.children(node)
        if column := table.find(".".join(node.get("column_names", ()))):
            found.add(column.name)
    return found


@dataclass(frozen=True)
class _Binder:
    """Replaces each column's name with its codes or its numbers, as its place in the expression asks."""

    db: Database
    table: Table
    gives_value: bool = False
    fallible: list[Node] = field(default_factory=list)
    # A long condition names the same few columns again and again.
    _typed: dict[tuple[str, Use], Node] = field(default_factory=dict)
    _found: dict[tuple[str, str, int], list[str]] = field(default_factory=dict)

    def bind(self, tree: Node) -> tuple[str, str]:
        self._rewrite(tree, "any" if self.gives_value else "truth", guarded=False)
        sql = f"({expressions.to_sql(self.db, tree)})"
        (_, kind, *_) = self.db.row(f"describe {select(self.table.relation, sql)}")
        if kind != "BOOLEAN" and not self.gives_value:
            raise InputError("It is not true or false. Write a comparison, as in age >= 18.")
        # DuckDB reorders the sides of AND and OR as it runs, so try each fallible part on every row.
        tried = [sql, *expressions.each_to_sql(self.db, self.fallible)]
        for start in range(0, len(tried), _TRIED_AT_ONCE):
            self.db.row(
                select(self.table.relation, *(f"max({one})" for one in tried[start : start + _TRIED_AT_ONCE]))
            )
        return sql, kind

    def _rewrite(self, node: Node, use: Use, guarded: bool) -> None:
        expressions.check_allowed(node)
        if node["class"] == "COLUMN_REF":
            column = self._column(node)
            if (column.name, use) not in self._typed:
                self._typed[column.name, use] = expressions.parse(self.db, self._value(column, use))
            node.clear()
            node.update(self._typed[column.name, use])
            return
        expressions.gather_alternatives(self.db, node)
        inside = list(expressions.children(node))
        if node["type"] in _EQUALITIES:
            for child in inside:
                expressions.quote_long_integer(child)
            self._check_spelling(inside)
        if expressions.orders_by_quoted_figures(node):
            self._check_order(node)
        if not guarded and node["class"] in expressions.FALLIBLE:
            self.fallible.append(node)
        use_inside = expressions.use_of_children(node, use)
        if node["class"] == "CONJUNCTION" and any(map(expressions.is_bare_value, inside)):
            raise NewRefusalError(
                "A bare value stands beside and or or, where it would count as true. "
                "Write k in (1, 2), or k = 1 or k = 2."
            )
        words = expressions.results_beside_text(node) if self.gives_value else []
        for child in inside:
            own_use = "text" if any(child is one for one in words) else use_inside
            self._rewrite(child, own_use, guarded or node["class"] == "CASE")

    def _column(self, node: Node) -> Column:
        name = ".".join(node["column_names"])  # The parser takes api.stu for a table and its column.
        if column := self.table.find(name):
            return column
        hint = (
            did_you_mean(name, self.table.columns) or " Put codes in single quotes, as in region = 'north'."
        )
        raise InputError(f"There is no column {quoted(name)}.{hint}")

    def _value(self, column: Column, use: Use) -> str:
        if use == "date" or (use == "any" and column.type in ("DATE", "TIMESTAMP")):
            return f"{column.code()}::timestamp"
        if use == "truth" and self._is_boolean(column):
            return f"{column.code()}::boolean"
        if use == "text" or (use == "any" and self._holds_long_ids(column)):
            return column.code()
        if not (words := self._some(column.unreadable(), "true")):
            return self._as_typed(column)
        if use != "number":
            return column.code()
        listed = first_few(map(quoted, words))
        raise InputError(
            f"It uses column {quoted(column.name)} as numbers, but that holds {listed}. "
            "Put codes in single quotes, or list a code for missing values in input.missing."
        )

    def _as_typed(self, column: Column) -> str:
        """Its numbers as they were meant. In single precision 0.7 is 0.69999999, but prints as 0.7."""
        number, zero = column.number(), literal(SAS_ZERO)
        if column.type == "FLOAT":
            return f"{number}::float::varchar::double"
        has_sas_zero = not column.is_integer and self._some("true", f"{number} = {zero}")
        return f"(case when {number} = {zero} then 0 else {number} end)" if has_sas_zero else number

    def _is_boolean(self, column: Column) -> bool:
        return not self._some(column.code(), f"try_cast({column.code()} as boolean) is null")

    def _holds_long_ids(self, column: Column) -> bool:
        """Or, where the value is kept, codes with leading zeros."""
        pattern = rf"\d{{{expressions.EXACT_DIGITS + 1},}}" + r"|0\d+" * self.gives_value
        is_long = f"regexp_full_match({column.stored}::varchar, '{pattern}')"
        return column.type not in FLOATING and bool(self._some(column.stored, is_long))

    def _some(self, value: str, among: str, most: int = KEYS_SHOWN) -> list[str]:
        """The first few distinct values of an expression, on the rows that meet a test."""
        if (key := (value, among, most)) not in self._found:
            where = f"({value}) is not null and {among}"
            self._found[key] = self.db.distinct(self.table.relation, value, where, most)
        return self._found[key]

    def _check_order(self, node: Node) -> None:
        """Refuse age > '9' where comparing text would select other rows than comparing numbers."""
        forms = []
        for use in ("text", "any"):
            form = copy.deepcopy(node)
            for child in expressions.children(form):
                replace(self, fallible=[])._rewrite(child, use, guarded=True)
            forms.append(expressions.to_sql(self.db, form))
        if self._some("true", f"({forms[0]}) != ({forms[1]})"):
            raise InputError(
                "It orders figures against a quoted one, and text has another order than numbers. "
                "Drop the quotes to compare numbers, or write column::varchar to compare text."
            )

    def _check_spelling(self, compared: list[Node]) -> None:
        """Refuse a code that matches no row only because the file spells it another way."""
        wanted = [text for node in compared if (text := expressions.string_of(node)) is not None]
        named = [node for node in compared if node["class"] == "COLUMN_REF"]
        if not wanted or len(named) != 1:
            return
        column = self._column(named[0])
        known = set(self._some(column.code(), "true", _CODES_SEARCHED))
        absent = [code for code in wanted if code not in known]
        if (
            absent
            and len(known) < _CODES_SEARCHED
            and (spelt := other_spellings(absent, sorted(known - set(wanted))))
        ):
            pairs = first_few(f"{quoted(code)} is written {quoted(other)}" for code, other in spelt.items())
            raise InputError(f"In column {quoted(column.name)}, {pairs}. Write the code as the file has it.")
