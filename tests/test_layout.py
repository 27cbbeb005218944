"""The conventions of the layout that no linter holds."""

import ast
import re
import tomllib
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parents[1]
LIBRARY = ROOT / "src" / "surveymill"
FOLDERS = [LIBRARY, *(ROOT / name for name in ("deployments", "expectations", "flows", "tasks"))]
SOURCES = {path: ast.parse(path.read_text()) for folder in FOLDERS for path in folder.rglob("*.py")}
STATEMENT = re.compile(r"\s*\(?(select|insert into|delete from|copy|create (or|table|view)|with \w+ as)\s")


# One makes tables of queries. The other has DuckDB parse a user's expression, and runs nothing.
BUILD_STATEMENTS = (LIBRARY / "core" / "database.py", LIBRARY / "inputs" / "expressions.py")


def texts(tree):
    return [node for node in ast.walk(tree) if isinstance(node, ast.Constant) and isinstance(node.value, str)]


def test_whole_statements_stand_in_sql():
    found = [
        f"{path.relative_to(ROOT)}:{text.lineno}"
        for path, tree in SOURCES.items()
        for text in texts(tree)
        if STATEMENT.match(text.value) and path not in BUILD_STATEMENTS
    ]
    assert found == []


def test_every_query_is_used():
    named = {text.value.rpartition("/")[2] for tree in SOURCES.values() for text in texts(tree)}
    assert [path.name for path in (ROOT / "sql").rglob("*.sql") if path.stem not in named] == []


def test_a_class_name_has_one_meaning():
    modules = defaultdict(list)
    for path, tree in SOURCES.items():
        for node in tree.body:
            if isinstance(node, ast.ClassDef):
                modules[node.name.lstrip("_")].append(str(path.relative_to(ROOT)))
    assert {name: paths for name, paths in modules.items() if len(paths) > 1} == {}


def test_queries_and_tests_are_filed_under_the_packages_that_they_serve():
    for top in ("sql", "tests"):
        folders = {path.name for path in (ROOT / top).iterdir() if path.is_dir() and path.name[0] != "_"}
        assert {name for name in folders if not (LIBRARY / name).is_dir()} <= {one.name for one in FOLDERS}


def test_the_wheel_holds_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    inside = (path.parent.relative_to(ROOT).parts for path in SOURCES if path.name == "__init__.py")
    packages = {".".join(parts[1:] if parts[0] == "src" else ("surveymill", *parts)) for parts in inside}
    assert set(listed) == packages | {"surveymill.sql"}
