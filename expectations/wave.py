"""The wave gate, and the imputation gate that follows it in a survey that imputes."""

from surveymill import pipeline
from surveymill.core.database import Database
from surveymill.core.stages import Validated
from surveymill.expectations.gates import RecordingGate, Verdict
from surveymill.expectations.team import check_team_suites
from surveymill.inputs.declared_checks import declared_rules
from surveymill.store.run import Run
from surveymill.store.summaries import validate_run


def wave_gate(run: Run, db: Database) -> tuple[list[Validated], Verdict]:
    """Keys, types, design columns, weights and prices; then each [[check]]; then the team's own suites."""
    spec, inputs = run.spec(), run.inputs()
    with RecordingGate("wave", db, run.report).opened() as gate:
        validated = validate_run(run, db, gate)
        gate(declared_rules(db, spec, inputs, run.wave))
        check_team_suites(gate, db, spec, inputs, run.wave)
    return validated, gate.verdict


def imputation_gate(run: Run, db: Database, validated: list[Validated]) -> tuple[list[Validated], Verdict]:
    """The earlier returns that imputation reads, and a link for every class."""
    with RecordingGate("imputation", db, run.report).opened() as gate:
        return pipeline.impute(validated, gate), gate.verdict
