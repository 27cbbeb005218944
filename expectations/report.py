"""A gate's report: each broken rule in words, with a CSV file of the rows that break it."""

import csv
import re
from pathlib import Path

from surveymill.core.database import Database, query
from surveymill.core.errors import counted
from surveymill.core.rules import Rule, finding
from surveymill.publication.checks import UNLISTED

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
        for left_by_a_try in folder.glob(f"{gate}-gate*"):
            left_by_a_try.unlink()

    def _rows(self, db: Database, rule: Rule, count: int) -> str:
        """Write the rows that break a rule, and give the words that point to them."""
        path = (
            self._folder / f"{self._gate}-gate-{len(list(self._folder.glob(f'{self._gate}-gate-*'))) + 1}.csv"
        )
        select = query(
            "expectations/offending_rows", relation=rule.relation, broken=rule.broken, kept=ROWS_KEPT
        )
        result = db.connection.execute(select)
        with path.open("w", encoding="utf-8", newline="") as file:
            header = [column[0] for column in result.description]
            csv.writer(file).writerows(map(_as_text, line) for line in (header, *result.fetchall()))
        kept = (
            f"The first {ROWS_KEPT:,} of {count:,} rows"
            if count > ROWS_KEPT
            else f"In full ({counted(count, 'row')})"
        )
        return f"\n{kept}: [{path.name}]({path.name})\n"

    def add(self, db: Database, rule: Rule, count: int) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        # The manifest lists the report's files, and must not show that a check on disclosure was not met.
        is_unlisted = rule.name in UNLISTED
        offenders = finding(db, rule, count, ROWS_KEPT if is_unlisted else ROWS_NAMED).offenders
        named = "".join(f"    {' '.join(str(one).split())}\n" for one in offenders)
        rows = "" if is_unlisted else self._rows(db, rule, count)
        self.note(rule.name, rule.blocking, f"{rule.problem}:\n\n{named}\n{rule.remedy}\n{rows}")

    def note(self, check: str, is_blocking: bool, words: str) -> None:
        self._sections.append(f"\n## {'Blocking' if is_blocking else 'Warning'}: {check}\n\n{words}")
        self.write()

    def write(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)
        text = _HEADING.format(gate=self._gate) + ("".join(self._sections) or "\nEvery check was met.\n")
        (self._folder / f"{self._gate}-gate.md").write_text(text, encoding="utf-8")
