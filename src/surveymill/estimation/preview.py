"""Run every step in this process, storing nothing."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

from surveymill.checks.rules import enforce_and_warn, evaluate
from surveymill.database import Database
from surveymill.estimation.steps import Estimation, VarianceJob
from surveymill.index.plan import Plan
from surveymill.inputs import Inputs, Source, wave_source
from surveymill.read_ahead import ReadAhead
from surveymill.results import Row
from surveymill.spec import Spec
from surveymill.threads import side_by_side


def required_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    """Every table that the estimates of a wave read, those of earlier waves included."""
    sources: list[Source] = []
    if spec.estimate:
        from surveymill.estimation.survey import survey_sources

        sources += survey_sources(spec, inputs, wave)
    if spec.index:
        sources += Plan(spec, inputs, wave).sources()
    return list(dict.fromkeys(sources))


def open_estimations(
    spec: Spec, inputs: Inputs, wave: str, with_open_waves: bool = True, db: Database | None = None
) -> list[Estimation]:
    """`with_open_waves` also estimates the earlier months that an index may still revise."""
    estimations: list[Estimation] = []
    if spec.estimate:
        from surveymill.estimation.survey import SurveyEstimation

        estimations.append(SurveyEstimation(spec, inputs, wave, db))
    if spec.index:
        from surveymill.index.estimation import IndexEstimation

        estimations.append(IndexEstimation(spec, inputs, wave, with_open_waves, db))
    return estimations


def in_spec_order(spec: Spec, rows: Sequence[Row]) -> list[Row]:
    place = {estimate.name: number for number, estimate in enumerate(spec.estimate)}
    return sorted(rows, key=lambda row: place.get(row.name, len(place)))


def check_and_weight(estimation: Estimation, warn: Callable[[str], None]) -> None:
    enforce_and_warn(estimation.db, estimation.input_rules(), warn)
    estimation.weight()
    enforce_and_warn(estimation.db, [estimation.weight_rules()], warn)


def _run(job: VarianceJob) -> list[Row]:
    return job.finish(side_by_side(job.run, range(job.parts)))


def compute(spec: Spec, estimations: Sequence[Estimation], warn: Callable[[str], None]) -> list[Row]:
    """The result table before any publication rule."""
    rows: list[Row] = []
    for estimation in estimations:
        check_and_weight(estimation, warn)
        rows += [row for job in estimation.aggregate() for row in _run(job)]
    return in_spec_order(spec, rows)


def preview(spec: Spec, inputs: Inputs, wave: str, warn: Callable[[str], None]) -> list[Row]:
    """The result table with each row's publication flag, and nothing withheld."""
    from surveymill.publication.flags import assign_flags

    db, background = Database(), ThreadPoolExecutor(1)
    try:
        background.submit(import_module, "scipy.sparse")
        inputs = ReadAhead(inputs, db, _first_sources(spec, inputs, wave))
        estimations = open_estimations(spec, inputs, wave, with_open_waves=False, db=db)
        # Imports take turns with each other, so these wait until DuckDB has work again.
        background.map(import_module, ["scipy.linalg"] * bool(spec.calibration) + ["scipy.special"])
        rows = compute(spec, estimations, warn)
        assign_flags(spec, rows, estimations)
        if spec.check:
            _warn_of_declared_checks(db, spec, inputs, wave, warn)
        return rows
    finally:
        background.submit(db.close)  # The figures need not wait while its memory is given back.
        background.shutdown(wait=False)


def _first_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    """What DuckDB can read while SciPy loads. Other formats load libraries of their own, which must wait."""
    sources = Plan(spec, inputs, wave).sources() if spec.index else [wave_source(spec, wave)]
    sources.sort(key=lambda source: source.role == "wave")  # A sample gives DuckDB most to do, so it starts.
    return [
        source
        for source in sources
        if source.path.lower().endswith((".csv", ".tsv", ".txt", ".gz", ".parquet", ".pq"))
        and not spec.input.reading(source.role).period  # One reading of such a file serves every wave.
    ]


def _warn_of_declared_checks(
    db: Database, spec: Spec, inputs: Inputs, wave: str, warn: Callable[[str], None]
) -> None:
    from surveymill.checks.declared import declared_rules

    for found in evaluate(db, declared_rules(db, spec, inputs, wave)):
        warn(found.message + " This would stop a release." * found.rule.blocking)
