"""The three gates. Great Expectations gives each verdict; SQL then finds the rows for the report."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from surveymill.checks.declared import declared_rules
from surveymill.checks.rules import Rule, finding
from surveymill.database import Database
from surveymill.errors import InputError
from surveymill.estimation.steps import Estimation
from surveymill.expectations.report import Report
from surveymill.expectations.suites import unexpected_counts
from surveymill.inputs import Inputs
from surveymill.publication.gate import release_rules
from surveymill.spec import Spec
from surveymill.store.assemble import Tables
from surveymill.store.finality import final_level_rules
from surveymill.store.manifest import CheckResult
from surveymill.store.run import Run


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


class Gate:
    def __init__(self, name: str, report_folder: Path) -> None:
        self.verdict = Verdict(name)
        self._report = Report(report_folder, name)

    def require(self, db: Database, rules: Sequence[Rule]) -> None:
        """Validate one round of rules, and stop at it if a blocking one is broken."""
        verdict = self.verdict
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


def wave_gate(
    spec: Spec, inputs: Inputs, wave: str, estimations: Sequence[Estimation], report: Path
) -> Verdict:
    """Keys, types, design columns, weights and prices, then the checks that the spec declares."""
    gate = Gate("wave", report)
    for estimation in estimations:
        for rules in estimation.input_rules():
            gate.require(estimation.db, rules)
    db = estimations[0].db
    gate.require(db, declared_rules(db, spec, inputs, wave))
    return gate.verdict


def weights_gate(estimations: Sequence[Estimation], report: Path) -> Verdict:
    """Controls met, negative weights, and the range of g."""
    gate = Gate("weights", report)
    for estimation in estimations:
        gate.require(estimation.db, estimation.weight_rules())
    return gate.verdict


def release_gate(run: Run, tables: Tables, estimations: Sequence[Estimation]) -> Verdict:
    """The table as it would be published: final figures, protection, movements and revisions."""
    gate, db = Gate("release", run.report), estimations[-1].db  # An index, if there is one, comes last.
    gate.require(db, final_level_rules(run, estimations))
    gate.require(db, release_rules(db, run.spec(), tables.rows, tables.public, tables.earlier, tables.review))
    return gate.verdict
