"""Run every step in this process, storing nothing."""

from collections.abc import Callable, Sequence

from surveymill.checks.rules import enforce
from surveymill.estimation.steps import Estimation
from surveymill.inputs import Inputs, Source
from surveymill.results import Row
from surveymill.spec import Spec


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


def open_estimations(spec: Spec, inputs: Inputs, wave: str) -> list[Estimation]:
    estimations: list[Estimation] = []
    if spec.estimate:
        from surveymill.estimation.survey import SurveyEstimation

        estimations.append(SurveyEstimation(spec, inputs, wave))
    if spec.index:
        from surveymill.index.estimation import IndexEstimation

        estimations.append(IndexEstimation(spec, inputs, wave))
    return estimations


def in_spec_order(spec: Spec, rows: Sequence[Row]) -> list[Row]:
    place = {estimate.name: number for number, estimate in enumerate(spec.estimate)}
    return sorted(rows, key=lambda row: place.get(row.name, len(place)))


def check_and_weight(estimation: Estimation, warn: Callable[[str], None]) -> None:
    for rules in estimation.input_rules():
        for found in enforce(estimation.db, rules):
            warn(found.message)
    estimation.weight()
    for found in enforce(estimation.db, estimation.weight_rules()):
        warn(found.message)


def compute(spec: Spec, estimations: Sequence[Estimation], warn: Callable[[str], None]) -> list[Row]:
    """The result table before any publication rule."""
    rows: list[Row] = []
    for estimation in estimations:
        check_and_weight(estimation, warn)
        for job in estimation.aggregate():
            rows += job.finish([job.run(part) for part in range(job.parts)])
    return in_spec_order(spec, rows)


def preview(spec: Spec, inputs: Inputs, wave: str, warn: Callable[[str], None]) -> list[Row]:
    """The result table with each row's publication flag, and nothing withheld."""
    from surveymill.publication.flags import assign_flags

    estimations = open_estimations(spec, inputs, wave)
    try:
        rows = compute(spec, estimations, warn)
        assign_flags(spec, rows, estimations)
        return [row for row in rows if row.wave == wave]
    finally:
        for estimation in estimations:
            estimation.db.close()
