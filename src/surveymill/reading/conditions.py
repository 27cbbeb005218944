"""Turn a user's SQL condition into a safe expression over a table."""

import re

from surveymill.database import Database
from surveymill.reading.table import Table


def condition(db: Database, table: Table, text: str, used_by: str) -> str:
    """A boolean SQL expression over `table.relation`; null where a value that it needs is missing."""

    def typed(match: re.Match[str]) -> str:
        column = table.find(match[0].strip('"'))
        if not column:
            return match[0]
        (texts,) = db.row(f"select count({column.unreadable()}) from {table.relation}")
        return f"({column.code() if texts else column.number()})"

    return "(" + re.sub(r"""'[^']*'|"[^"]*"|\w+""", typed, text) + ")"
