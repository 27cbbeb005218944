"""DuckDB's parse tree of an expression: what it may hold, and how each part is used."""

import json
import re
from collections.abc import Iterator
from typing import Any, Literal

from surveymill.database import Database, literal
from surveymill.errors import InputError, did_you_mean

Node = dict[str, Any]
Use = Literal["number", "text", "date", "truth", "any"]

# Only these may be called. Each depends on its arguments alone, and gives a result of bounded size.
_OF_NUMBERS = (
    "+ - * / // % ^ ** abs ceil ceiling exp floor ln log log10 log2 mod pow power round sign sqrt trunc"
)
_OF_TEXT = (
    "~~ !~~ ~~* !~~* ~~~ ^@ || concat contains ends_with ilike_escape instr left len length like_escape lower "
    "ltrim not_ilike_escape not_like_escape position prefix regexp_extract regexp_full_match regexp_matches "
    "replace right rtrim split_part starts_with strip_accents strpos substr substring suffix trim upper"
)
_OF_DATES = "date_diff date_part date_trunc datediff day month quarter year"
_FUNCTIONS: dict[str, Use] = {
    **dict.fromkeys(_OF_NUMBERS.split(), "number"),
    **dict.fromkeys(_OF_TEXT.split(), "text"),
    **dict.fromkeys(_OF_DATES.split(), "date"),
    **dict.fromkeys(["greatest", "ifnull", "least", "list_value", "nullif"], "any"),
}
_CLASSES = {
    "BETWEEN",
    "CASE",
    "CAST",
    "COLUMN_REF",
    "COMPARISON",
    "CONJUNCTION",
    "CONSTANT",
    "FUNCTION",
    "OPERATOR",
}
_EXACT_DIGITS = 15  # A double cannot tell longer whole numbers apart.


def _statements(db: Database, select: str) -> list[Node]:
    tree = json.loads(db.row(f"select json_serialize_sql({literal(select)})")[0])
    if tree["error"]:
        cause = tree["error_message"] if tree["error_type"] == "parser" else "it holds a statement"
        raise InputError(f"It is not one SQL expression: {cause}.")
    statements: list[Node] = tree["statements"]
    return statements


def to_sql(db: Database, node: Node) -> str:
    (statement,) = _statements(db, "select 1")
    statement["node"]["select_list"] = [node]
    tree = json.dumps({"error": False, "statements": [statement]})
    select: str = db.row(f"select json_deserialize_sql({literal(tree)})")[0]
    return select.removeprefix("SELECT ")


def parse(db: Database, text: str) -> Node:
    """The tree of a text that is one expression and nothing more."""
    statements = _statements(db, f"select {text}")
    (plain,) = _statements(db, "select 1")
    select = statements[0]["node"]
    listed: list[Node] = select.get("select_list", [])
    clauses_differ = select | {"select_list": []} != plain["node"] | {"select_list": []}
    if len(statements) > 1 or clauses_differ or len(listed) != 1 or listed[0]["alias"]:
        raise InputError("It must be one SQL expression, with no other clause or statement.")
    return listed[0]


def check_allowed(node: Node) -> None:
    if node["class"] not in _CLASSES:
        raise InputError("It may use only the columns of one row, with no subquery, window or parameter.")
    if node["class"] == "FUNCTION" and (name := node["function_name"].lower()) not in _FUNCTIONS:
        hint = did_you_mean(name, _FUNCTIONS) or " The manual's page on input lists those that it may call."
        raise InputError(f"It may not call {name}().{hint}")


def children(part: Any) -> Iterator[Node]:
    """The expressions directly inside a node."""
    for value in part.values() if isinstance(part, dict) else part:
        if isinstance(value, dict) and "class" in value:
            if value["class"] != "TYPE":
                yield value
        elif isinstance(value, dict | list):
            yield from children(value)


def string_of(node: Node) -> str | None:
    is_string = node["class"] == "CONSTANT" and node["literal"]["kind"] == "STRING"
    return node["literal"]["text"] if is_string else None


def use_of_children(node: Node, use: Use) -> Use:
    """How a node takes the columns directly inside it, where its own result has a given use."""
    if node["class"] == "CONJUNCTION" or node["type"] == "OPERATOR_NOT":
        return "truth"
    if node["class"] == "CAST":
        return "text" if _gives(node) in ("text", "date") else "any"
    is_list_test = node["class"] == "FUNCTION" and any(
        c.get("function_name") == "list_value" for c in children(node)
    )
    if (
        node["class"] == "FUNCTION"
        and not is_list_test
        and (taken := _FUNCTIONS[node["function_name"].lower()]) != "any"
    ):
        return taken
    if node["class"] == "CASE":
        return "any"
    given = [found for child in children(node) if (found := _gives(child)) != "any"]
    if "text" in given and node["type"] in ("COMPARE_BETWEEN", *_ORDERINGS) and _all_figures(node):
        return "any"  # age >= '9' is meant as numbers, where the column holds them.
    passes_on = node["class"] == "FUNCTION" or node["type"] == "OPERATOR_COALESCE"
    return "text" if "text" in given else next(iter(given), use if passes_on else "any")


_ORDERINGS = [f"COMPARE_{side}THAN{equal}" for side in ("LESS", "GREATER") for equal in ("", "OREQUALTO")]


def _all_figures(node: Node) -> bool:
    return all(re.fullmatch(r"-?[\d.]+", text) for child in children(node) if (text := string_of(child)))


def quote_long_integer(node: Node) -> None:
    """Make a long id that is written without quotes a string, so that it never passes through a double."""
    if (
        node["class"] == "CONSTANT"
        and node["literal"]["kind"] == "INTEGER"
        and len(node["literal"]["text"]) > _EXACT_DIGITS
    ):
        node["literal"]["kind"] = "STRING"


def _gives(node: Node) -> Use:
    """What a node yields, where that shows without the table."""
    if node["class"] == "CONSTANT":
        kinds: dict[str, Use] = {
            "STRING": "text",
            "INTEGER": "number",
            "NUMERIC": "number",
            "BOOLEAN": "truth",
        }
        return kinds.get(node["literal"]["kind"], "any")
    if node["class"] == "CAST":
        types: dict[str, Use] = {"varchar": "text", "text": "text", "date": "date", "timestamp": "date"}
        return types.get(node["type_expr"]["type_name"].lower(), "any")
    if node["class"] == "FUNCTION" and node["function_name"] == "list_value":
        return next(map(_gives, children(node)), "any")
    if node["class"] == "FUNCTION" and _FUNCTIONS.get(node["function_name"].lower()) == "number":
        return "number"
    return "any"
