"""A gate's report: each broken rule in words, with a CSV file of the rows that break it."""

import csv
import re
from pathlib import Path

from surveymill.core.database import Database, query
from surveymill.core.errors import counted
from surveymill.core.rules import Rule, finding

ROWS_NAMED, ROWS_KEPT = 50, 10_000
_HEADING = "# The {gate} gate\n\nThis report may hold respondents' data. Keep it as you keep the microdata.\n"


def _as_text(cell: object) -> object:
    """A spreadsheet must not run a respondent's answer as a formula."""
    is_formula = (
        isinstance(cell, str) and re.match(r"\s*[=+\-@]", cell) and not re.fullmatch(r"[-+][\d.,eE+-]+", cell)
    )
    return f"'{cell}" if is_formula else cell


class GateReport:
    def __init__(self, folder: Path, gate: str) -> None:
        self._folder, self._gate = folder, gate
        self._sections: list[str] = []

    def add(self, db: Database, rule: Rule, count: int) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        rows = self._folder / f"{self._gate}-gate-{len(self._sections) + 1}.csv"
        select = query(
            "expectations/offending_rows", relation=rule.relation, broken=rule.broken, kept=ROWS_KEPT
        )
        result = db.connection.execute(select)
        with rows.open("w", encoding="utf-8", newline="") as file:
            header = [column[0] for column in result.description]
            csv.writer(file).writerows(map(_as_text, line) for line in (header, *result.fetchall()))

        named = "".join(
            f"    {' '.join(str(one).split())}\n" for one in finding(db, rule, count, ROWS_NAMED).offenders
        )
        kept = (
            f"The first {ROWS_KEPT:,} of {count:,} rows:"
            if count > ROWS_KEPT
            else f"In full ({counted(count, 'row')}):"
        )
        self._sections.append(
            f"\n## {'Blocking' if rule.blocking else 'Warning'}: {rule.name}\n\n"
            f"{rule.problem}:\n\n{named}\n{rule.remedy}\n\n{kept} [{rows.name}]({rows.name})\n"
        )
        text = _HEADING.format(gate=self._gate) + "".join(self._sections)
        (self._folder / f"{self._gate}-gate.md").write_text(text, encoding="utf-8")
