"""The weights gate, and the gate of the files that only the estimators read."""

from surveymill import pipeline
from surveymill.core.database import Database
from surveymill.core.stages import Validated, VarianceJob, Weighted
from surveymill.expectations.gates import RecordingGate, Verdict
from surveymill.store.run import Run


def weights_gate(run: Run, db: Database, imputed: list[Validated]) -> tuple[list[Weighted], Verdict]:
    """The controls and whether they are met, negative weights, the range of g, and the missing share."""
    with RecordingGate("weights", db, run.report).opened() as gate:
        weighted = pipeline.weight(imputed, gate)
        gate(pipeline.release_rules(weighted))
    return weighted, gate.verdict


def estimation_gate(run: Run, db: Database, weighted: list[Weighted]) -> tuple[list[VarianceJob], Verdict]:
    """Joint probabilities, scales of replicates, a standard population and known moments."""
    with RecordingGate("estimation", db, run.report).opened() as gate:
        return pipeline.aggregate(weighted), gate.verdict
