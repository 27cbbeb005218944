"""A gate of a release. Great Expectations gives the verdict; SQL then finds the rows for the report."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from surveymill.core.database import Database
from surveymill.core.errors import CheckError
from surveymill.core.rules import Rule, finding
from surveymill.expectations.checkpoints import Checkpoints
from surveymill.expectations.report import GateReport
from surveymill.store.manifest import CheckResult
from surveymill.store.vintages import EXPECTATIONS


class Blocked(CheckError):  # noqa: N818
    """The message may hold respondents' values; `checks` holds none."""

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
        self.verdict, self._db, self.report = Verdict(name), db, GateReport(report_folder, name)
        self.checkpoints = Checkpoints(name, report_folder / EXPECTATIONS)

    @contextmanager
    def opened(self) -> Iterator["RecordingGate"]:
        """Take the rules of every file that is read meanwhile, too."""
        self._db.gate = self
        try:
            yield self
        finally:
            self._db.gate = None

    def __call__(self, rules: Sequence[Rule]) -> None:
        db, outcomes = self._db, []
        for rule, count in zip(rules, self.checkpoints.unexpected_counts(db, rules), strict=True):
            check = CheckResult(gate=self.verdict.gate, name=rule.name, blocking=rule.blocking, failed=count)
            outcomes.append((check, finding(db, rule, count).message if count else ""))
            if count:
                self.report.add(db, rule, count)
        self.judge(outcomes)

    def judge(self, outcomes: Iterable[tuple[CheckResult, str]]) -> None:
        """Record checks, each with its message if it failed."""
        faults: list[str] = []
        for check, message in outcomes:
            self.verdict.checks.append(check)
            if check.failed:
                (faults if check.blocking else self.verdict.warnings).append(message)
        if faults:
            raise Blocked("\n\n".join(faults), self.verdict.checks)
