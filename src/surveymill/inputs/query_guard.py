"""What input.query may hold: one SELECT that reads the named tables, and gives the same rows every time."""

import re
from collections.abc import Collection, Iterator, Set
from typing import Any

from surveymill.core.database import Database
from surveymill.core.errors import InputError, did_you_mean, listed, quoted
from surveymill.inputs.expressions import Node, syntax_tree

_TABLE_FUNCTIONS = {"range", "generate_series", "unnest"}
_SOURCES = {"BASE_TABLE", "EMPTY", "EXPRESSION_LIST", "JOIN", "PIVOT", "SUBQUERY", "TABLE_FUNCTION"}
# Besides the functions that DuckDB calls volatile: those that read the clock, the settings or the catalogue.
_OF_THE_MOMENT = re.compile(
    r"(get_)?current_\w+|now|today|ago|age|local(time|timestamp)|transaction_timestamp|txid_current|timezone\w*"
    r"|getvariable|getenv|in_search_path|(session_)?user|version|pg_\w+|has_\w+_privilege|inet_\w+|get_block_size"
    r"|\w+_description|format_type|json_(de)?serialize_\w+|reservoir_quantile|hash"
)


class QueryGuard:
    def __init__(self, db: Database, text: str, label: str, columns: Collection[str]) -> None:
        """`columns` are those of the tables, in lower case."""
        self.db, self.text, self.label, self.columns = db, text, label, columns
        self.volatile = set(db.distinct("duckdb_functions()", "function_name", "stability = 'VOLATILE'"))
        self.named: set[str] = set()  # the columns that it names

    def check(self, tables: Set[str]) -> bool:
        """Refuse, or say whether the query orders its rows."""
        tree = syntax_tree(self.db, self.text)
        if tree["error"] and tree["error_type"] == "parser":
            raise self.refusal(f"has a {tree['error_message']}", int(tree.get("position", 0)))
        if tree["error"] or len(tree["statements"]) != 1:
            raise InputError(
                f"{self.label} must hold one SELECT, and no other statement. "
                "A PIVOT must list its values with IN."
            )
        top = tree["statements"][0]["node"]
        self._visit(top, tables, 0)
        return any(one["type"] == "ORDER_MODIFIER" for one in top.get("modifiers", ()))

    def refusal(self, problem: str, place: int) -> InputError:
        line = self.text.encode()[:place].count(b"\n") + 1
        return InputError(f"Line {line} of {self.label} {problem}. Correct the query.")

    def _visit(self, part: Any, tables: Set[str], place: int) -> None:
        if isinstance(part, dict):
            place = at if (at := part.get("query_location", -1)) in range(len(self.text.encode())) else place
            for problem in self._problems(part, tables):
                raise self.refusal(problem, place)
            for entry in part.get("cte_map", {}).get("map", ()):
                self._visit(entry["value"], tables, place)
                tables = tables | {entry["key"].lower()}
            if part.get("type") == "RECURSIVE_CTE_NODE":
                self._visit(part["left"], tables, place)
                tables = tables | {part["cte_name"].lower()}
            part = [inside for key, inside in part.items() if key != "cte_map"]
        for inside in part if isinstance(part, list) else ():
            self._visit(inside, tables, place)

    def _problems(self, node: Node, tables: Set[str]) -> Iterator[str]:
        kind, name = node.get("type"), node.get("function_name", "").lower()
        if node.get("sample"):
            yield "draws a sample, which could not be repeated"
        if (
            "sample" in node
            and "class" not in node
            and not str(kind).endswith("_NODE")
            and kind not in _SOURCES
        ):
            yield "reads something other than a table"
        if kind == "BASE_TABLE" and (
            node["table_name"].lower() not in tables or len(node["qualified_name"]["path"]) > 1
        ):
            hint = (
                did_you_mean(node["table_name"], tables)
                .removesuffix("?")
                .replace(" Did you mean", ", perhaps for")
            )
            yield f"reads {quoted(node['table_name'])}{hint}. It may read only {listed(sorted(tables))}"
        if (
            kind == "TABLE_FUNCTION"
            and node["function"].get("function_name", "").lower() not in _TABLE_FUNCTIONS
        ):
            yield f"calls {node['function'].get('function_name')}(). Name further files in input.tables"
        if node.get("class") == "PARAMETER":
            yield "has a parameter"
        if node.get("class") == "COLUMN_REF":
            self.named.add(name := node["column_names"][-1].lower())
            name = name if name.startswith(("current_", "localtime")) and name not in self.columns else ""
        if name in self.volatile or _OF_THE_MOMENT.fullmatch(name):
            yield f"uses {name}, which may not give the same value again"
