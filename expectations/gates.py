"""A gate of a release. Great Expectations gives the verdict; SQL then finds the rows for the report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from surveymill.core.database import Database
from surveymill.core.errors import InputError
from surveymill.core.rules import Rule, finding
from surveymill.expectations.report import GateReport
from surveymill.expectations.suites import unexpected_counts
from surveymill.store.manifest import CheckResult


class Blocked(InputError):  # noqa: N818
    """A blocking check failed. The message may hold respondents' values; `checks` holds none."""

    def __init__(self, message: str, checks: Sequence[CheckResult] = ()) -> None:
        super().__init__(message)
        self.checks = checks


@dataclass
class Verdict:
    """What a gate found. The warnings may hold respondents' values."""

    gate: str
    checks: list[CheckResult] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class RecordingGate:
    """Call it with each round of rules. It stops at a round in which a blocking one is broken."""

    def __init__(self, name: str, db: Database, report_folder: Path) -> None:
        self.verdict, self._db, self._report = Verdict(name), db, GateReport(report_folder, name)

    def __call__(self, rules: Sequence[Rule]) -> None:
        verdict, db = self.verdict, self._db
        faults: list[str] = []
        for rule, count in zip(rules, unexpected_counts(db, verdict.gate, rules), strict=True):
            verdict.checks.append(
                CheckResult(gate=verdict.gate, name=rule.name, blocking=rule.blocking, failed=count)
            )
            if count:
                (faults if rule.blocking else verdict.warnings).append(finding(db, rule, count).message)
                self._report.add(db, rule, count)
        if faults:
            raise Blocked("\n\n".join(faults), verdict.checks)
