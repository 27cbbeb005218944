"""DuckDB's parse tree of an expression: what it may hold, and how each part is used."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, Literal

from surveymill.core.database import Database, literal, select
from surveymill.core.errors import InputError, did_you_mean

Node = dict[str, Any]
Use = Literal["number", "text", "date", "truth", "any"]

# Only these may be called. Each depends on its arguments alone.
_OF_NUMBERS = "+ - * / // % ^ ** abs ceil ceiling exp floor ln log log10 mod pow power round sign sqrt trunc"
_OF_TEXT = (
    "~~ !~~ ~~* !~~* ~~~ ^@ || concat contains ends_with ilike_escape instr left len length like_escape "
    "lower ltrim not_ilike_escape not_like_escape position prefix regexp_extract regexp_full_match "
    "regexp_matches replace right rtrim split_part starts_with strip_accents strpos substr substring "
    "suffix trim upper"
)
_OF_DATES = "date_diff date_part date_trunc datediff day month quarter year"
_FUNCTIONS: dict[str, Use] = {
    **dict.fromkeys(_OF_NUMBERS.split(), "number"),
    **dict.fromkeys(_OF_TEXT.split(), "text"),
    **dict.fromkeys(_OF_DATES.split(), "date"),
    **dict.fromkeys(["greatest", "ifnull", "least", "list_value", "nullif"], "any"),
}
FALLIBLE = {"BETWEEN", "CAST", "COMPARISON", "FUNCTION"}
_CLASSES = FALLIBLE | {"CASE", "COLUMN_REF", "CONJUNCTION", "CONSTANT", "OPERATOR"}
_ORDERINGS = re.compile(r"COMPARE_(BETWEEN|(LESS|GREATER)THAN(OREQUALTO)?)")
_LITERALS: dict[str, Use] = {"STRING": "text", "INTEGER": "number", "NUMERIC": "number", "BOOLEAN": "truth"}
_CASTS: dict[str, Use] = {"varchar": "text", "text": "text", "date": "date", "timestamp": "date"}
_ALTERNATIVES = {
    "CONJUNCTION_OR": ("COMPARE_EQUAL", "k in (1)"),
    "CONJUNCTION_AND": ("COMPARE_NOTEQUAL", "k not in (1)"),
}
_MANY_TERMS = 20
EXACT_DIGITS = 15  # A double cannot tell longer whole numbers apart.


def syntax_tree(db: Database, text: str) -> Node:
    tree: Node = json.loads(db.row(f"select json_serialize_sql({literal(text)})")[0])
    return tree


def _statements(db: Database, text: str) -> list[Node]:
    tree = syntax_tree(db, text)
    if tree["error"]:
        cause = tree["error_message"] if tree["error_type"] == "parser" else "it holds a statement"
        raise InputError(f"It is not one SQL expression: {cause}.")
    statements: list[Node] = tree["statements"]
    return statements


def to_sql(db: Database, node: Node) -> str:
    return each_to_sql(db, [node])[0]


def each_to_sql(db: Database, nodes: Sequence[Node]) -> list[str]:
    (statement,) = _statements(db, "select 1")
    trees = [
        {"error": False, "statements": [statement | {"node": statement["node"] | {"select_list": [node]}}]}
        for node in nodes
    ]
    listed = db.upload("trees", {"tree": list(map(json.dumps, trees))}) if trees else None
    found = db.rows(select(listed, "json_deserialize_sql(tree)", order="rowid")) if listed else []
    return [text.removeprefix("SELECT ") for (text,) in found]


def _compared_with_constant(node: Node, kind: str) -> tuple[str, ...] | None:
    """The column and the constant's kind, of a comparison such as k = 1."""
    if (
        node["type"] == kind
        and node["left"]["class"] == "COLUMN_REF"
        and node["right"]["class"] == "CONSTANT"
    ):
        return *node["left"]["column_names"], node["right"]["literal"]["kind"]
    return None


def gather_alternatives(db: Database, node: Node) -> None:
    """Make k in (1, 2, ...) of a long k = 1 or k = 2 or ..., and likewise of !=.

    The column is then read once.
    """
    if node["class"] != "CONJUNCTION" or len(node["children"]) < _MANY_TERMS:
        return
    kind, template = _ALTERNATIVES[node["type"]]
    alike: dict[tuple[str, ...] | None, list[Node]] = defaultdict(list)
    for child in node["children"]:
        alike[_compared_with_constant(child, kind)].append(child)
    terms = alike.pop(None, [])
    for first, *others in alike.values():
        values = [first["left"], *(one["right"] for one in (first, *others))]
        terms.append(parse(db, template) | {"children": values} if others else first)
    if len(terms) > 1:
        node["children"] = terms
    else:
        node.clear()
        node.update(terms[0])


def parse(db: Database, text: str) -> Node:
    """The tree of a text that is one expression and nothing more."""
    statements = _statements(db, f"select {text}")
    (plain,) = _statements(db, "select 1")
    whole = statements[0]["node"]
    listed: list[Node] = whole.get("select_list", [])
    clauses_differ = whole | {"select_list": []} != plain["node"] | {"select_list": []}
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


def _literal(node: Node, kind: str) -> str | None:
    return (
        node["literal"]["text"] if node["class"] == "CONSTANT" and node["literal"]["kind"] == kind else None
    )


def string_of(node: Node) -> str | None:
    return _literal(node, "STRING")


def is_bare_value(node: Node) -> bool:
    """Whether a node is a number or a text that no column bears on, as the 2 in k = 1 or 2."""
    if node["class"] == "CONSTANT":
        return _gives(node) in ("number", "text")
    return _takes(node) == "number" and all(map(is_bare_value, children(node)))


def quote_long_integer(node: Node) -> None:
    """Make a long id that is written without quotes a string, so that it never passes through a double."""
    if len(_literal(node, "INTEGER") or "") > EXACT_DIGITS:
        node["literal"]["kind"] = "STRING"


def orders_by_quoted_figures(node: Node) -> bool:
    """Whether a node is like age > '9', where the order of text and that of numbers may differ."""
    strings = [text for child in children(node) if (text := string_of(child))]
    is_figure = [re.fullmatch(r"-?\d+(\.\d+)?", text, re.ASCII) for text in strings]
    return bool(_ORDERINGS.fullmatch(node["type"]) and is_figure and all(is_figure))


def use_of_children(node: Node, use: Use) -> Use:
    """How a node takes the columns directly inside it, where its own result has a given use."""
    inside = list(children(node))
    if node["class"] == "CONJUNCTION" or node["type"] == "OPERATOR_NOT":
        return "truth"
    if node["class"] in ("CASE", "CAST"):
        return "text" if _gives(node) in ("text", "date") else "any"
    if _takes(node) != "any" and not any(map(_is_list, inside)):
        return _takes(node)
    given = [found for child in inside if (found := _gives(child)) != "any"]
    passes_on = node["class"] == "FUNCTION" or node["type"] == "OPERATOR_COALESCE"
    return "text" if "text" in given else next(iter(given), use if passes_on else "any")


def results_beside_text(node: Node) -> list[Node]:
    """The results of a case, if one of them is text."""
    results = [check["then_expr"] for check in node.get("case_checks", ())] + [node.get("else_expr")]
    return results if node["class"] == "CASE" and "text" in map(_gives, results) else []


def _is_list(node: Node) -> bool:
    return node.get("function_name") == "list_value"


def _takes(node: Node) -> Use:
    return _FUNCTIONS.get(node.get("function_name", "").lower(), "any")


def _gives(node: Node) -> Use:
    """What a node yields, where that shows without the table."""
    if node["class"] == "CONSTANT":
        return _LITERALS.get(node["literal"]["kind"], "any")
    if node["class"] == "CAST":
        return _CASTS.get(node["type_expr"]["type_name"].lower(), "any")
    if _is_list(node):
        return next(map(_gives, children(node)), "any")
    return "number" if _takes(node) == "number" else "any"
