"""Run every step in this process, storing nothing."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module

from surveymill.checks.rules import enforce_and_warn, evaluate
from surveymill.database import Database
from surveymill.estimation.steps import Estimation, VarianceJob
from surveymill.inputs import Inputs, Source
from surveymill.results import Row
from surveymill.spec import Spec

# Each thread holds a block of working memory.
_MOST_THREADS = 4


def required_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    """Every table that the estimates of a wave read, those of earlier waves included."""
    sources: list[Source] = []
    if spec.estimate:
        from surveymill.estimation.survey import survey_sources

        sources += survey_sources(spec, inputs, wave)
    if spec.index:
        from surveymill.index.estimation import index_sources

        sources += index_sources(spec, inputs, wave)
    return list(dict.fromkeys(sources))


def open_estimations(spec: Spec, inputs: Inputs, wave: str, with_open_waves: bool = True) -> list[Estimation]:
    """`with_open_waves` also estimates the earlier months that an index may still revise."""
    estimations: list[Estimation] = []
    if spec.estimate:
        from surveymill.estimation.survey import SurveyEstimation

        estimations.append(SurveyEstimation(spec, inputs, wave))
    if spec.index:
        from surveymill.index.estimation import IndexEstimation

        estimations.append(IndexEstimation(spec, inputs, wave, with_open_waves))
    return estimations


def in_spec_order(spec: Spec, rows: Sequence[Row]) -> list[Row]:
    place = {estimate.name: number for number, estimate in enumerate(spec.estimate)}
    return sorted(rows, key=lambda row: place.get(row.name, len(place)))


def check_and_weight(estimation: Estimation, warn: Callable[[str], None]) -> None:
    enforce_and_warn(estimation.db, estimation.input_rules(), warn)
    estimation.weight()
    enforce_and_warn(estimation.db, [estimation.weight_rules()], warn)


def _run(job: VarianceJob) -> list[Row]:
    # NumPy and SciPy release the interpreter's lock, so threads do share out the work.
    with ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS)) as pool:
        return job.finish(list(pool.map(job.run, range(job.parts))))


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

    estimations = open_estimations(spec, inputs, wave, with_open_waves=False)
    try:
        with ThreadPoolExecutor(1) as background:  # These load while DuckDB reads the wave.
            background.map(import_module, ["scipy.linalg"] * bool(spec.calibration) + ["scipy.special"])
            rows = compute(spec, estimations, warn)
        assign_flags(spec, rows, estimations)
        if spec.check:
            _warn_of_declared_checks(estimations[0].db, spec, inputs, wave, warn)
        return rows
    finally:
        for estimation in estimations:
            estimation.db.close()


def _warn_of_declared_checks(
    db: Database, spec: Spec, inputs: Inputs, wave: str, warn: Callable[[str], None]
) -> None:
    from surveymill.checks.declared import declared_rules

    for found in evaluate(db, declared_rules(db, spec, inputs, wave)):
        warn(found.message + " This would stop a release." * found.rule.blocking)
