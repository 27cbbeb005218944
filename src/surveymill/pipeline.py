"""The stages in order, for a survey, an index or both.

The preview, the tasks, `verify` and studies all call it. survey/ and index/ are imported only when needed.
"""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from importlib import import_module

from surveymill.core.database import Database, Relation
from surveymill.core.errors import InputError
from surveymill.core.progress import counting
from surveymill.core.results import Row
from surveymill.core.rules import Gate, Rule, evaluate, sql_gate
from surveymill.core.stages import (
    Descriptions,
    Scope,
    StateStore,
    Summary,
    Validated,
    VarianceJob,
    Weighted,
    run_here,
)
from surveymill.index.calendar import Calendar
from surveymill.inputs.declared_checks import declared_rules
from surveymill.inputs.sources import Inputs, ReadAhead, Source, reads_side_by_side, wave_source
from surveymill.inputs.used_columns import Narrowed
from surveymill.spec import Spec

_LIKELY_CHAIN = 8  # waves
RELEASE = Scope()
Kept = Callable[[Source, Summary], str | None]


def required_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    """Every table that the estimates of a wave read, those of earlier waves included."""
    sources: list[Source] = []
    if spec.estimate:
        from surveymill.survey import stages as survey

        sources += survey.sources(spec, inputs, wave)
    if spec.index:
        sources += Calendar(spec, inputs, wave).sources()
    return list(dict.fromkeys(sources))


def summaries(spec: Spec, inputs: Inputs, wave: str) -> list[tuple[Source, Summary]]:
    """The large files that `validate` needs only a summary of."""
    if not (spec.index and spec.index.has_transactions):
        return []
    from surveymill.index.unit_values import UnitValues

    calendar = Calendar(spec, inputs, wave)
    return [(source, UnitValues.of(calendar)) for source in calendar.transactions.values()]


def validate(
    db: Database,
    spec: Spec,
    inputs: Inputs,
    wave: str,
    require: Gate,
    scope: Scope = RELEASE,
    kept: Kept = lambda *_: None,
    states: StateStore | None = None,
) -> list[Validated]:
    """`kept` gives a query for a summary that is made already."""
    validated: list[Validated] = []
    inputs = Narrowed(inputs, spec, partial(required_sources, spec, inputs, wave))
    if spec.estimate:
        from surveymill.survey import stages as survey

        validated += [
            survey.validate(db, one, inputs, wave, require, scope.open_waves, is_main=not place)
            for place, one in enumerate(survey.by_weight(spec))
        ]
    if spec.index:
        from surveymill.index import stages as index

        def summarise(db: Database, source: Source, summary: Summary) -> Relation:
            return db.table("summary", kept(source, summary) or summary.sql(inputs.table(db, source)))

        validated.append(index.validate(db, Calendar(spec, inputs, wave), require, scope, summarise, states))
    return validated


def impute(validated: Iterable[Validated], require: Gate) -> list[Validated]:
    return [one.impute(require) for one in validated]


def weight(validated: Iterable[Validated], require: Gate) -> list[Weighted]:
    return [one.weight(require) for one in validated]


def release_rules(weighted: Iterable[Weighted]) -> list[Rule]:
    return [rule for one in weighted for rule in one.release_rules()]


def aggregate(weighted: Iterable[Weighted]) -> list[VarianceJob]:
    return [job for one in weighted for job in one.aggregate()]


def result_table(spec: Spec, tables: Iterable[Sequence[Row]]) -> list[Row]:
    """The rows of all the variance jobs, in the order of the spec."""
    names = {estimate.name: number for number, estimate in enumerate(spec.estimate)}
    margins = {one.table: number for number, one in enumerate(spec.tables) if one.margins}

    def place(row: Row) -> tuple[int, str, int]:
        number = names.get(row.name)
        return (
            (len(names), "", 0)
            if number is None
            else (number, row.wave, margins.get(row.table, 0) if margins else 0)
        )

    return sorted((row for table in tables for row in table), key=place)


def compute(
    db: Database, spec: Spec, inputs: Inputs, wave: str, require: Gate, scope: Scope = RELEASE
) -> tuple[list[Weighted], list[Row]]:
    """Every stage in this process, up to the result table before any publication rule."""
    # A Parquet file is read as it is checked and summed, which is where a large one takes its time.
    with counting(f"Checking, weighting and summing {wave}"):
        weighted = weight(impute(validate(db, spec, inputs, wave, require, scope), require), require)
        jobs = aggregate(weighted)
    return weighted, result_table(spec, map(run_here, jobs))


def describe(spec: Spec, weighted: Iterable[Weighted] = ()) -> Descriptions:
    from surveymill.survey import stages as survey

    return replace(survey.describe(spec), index=[words for one in weighted for words in one.index_methods()])


def preview(
    spec: Spec, inputs: Inputs, wave: str, warn: Callable[[str], None], first: str | None = None
) -> list[Row]:
    """The result table with each row's publication flag, and nothing withheld.

    From `first`, an index gives all its waves in one pass. Each wave of a survey is a preview of its own.
    """
    if not first or not spec.estimate:
        return _preview(spec, inputs, wave, warn, Scope(False, first))
    if first > wave:
        raise InputError(f"Wave {first} is after {wave}. Give --from the earlier one.")
    survey, earlier = (
        spec.model_copy(update={"index": None}),
        [one for one in inputs.waves() if first <= one < wave],
    )
    tables = [_preview(survey, inputs, one, warn, Scope(False)) for one in earlier]
    return result_table(spec, [*tables, _preview(spec, inputs, wave, warn, Scope(False, first))])


def _preview(spec: Spec, inputs: Inputs, wave: str, warn: Callable[[str], None], scope: Scope) -> list[Row]:
    from surveymill.publication.flags import assign_flags

    db, background = Database(), ThreadPoolExecutor(1)
    try:
        background.submit(import_module, "scipy.sparse")
        inputs = ReadAhead(
            inputs, db, _first_sources(spec, inputs, wave), background, _chain_sources(spec, inputs, wave)
        )
        # Imports take turns with each other, so these wait until DuckDB has work again.
        later = ["scipy.linalg"] * bool(spec.calibration) + ["scipy.special"]
        later += ["pyarrow"] * bool(spec.variance and spec.variance.columns)
        gate = sql_gate(db, warn)

        def require(rules: Sequence[Rule]) -> None:
            while later:
                background.submit(import_module, later.pop(0))
            gate(rules)

        weighted, rows = compute(db, spec, inputs, wave, require, scope)
        assign_flags(spec, rows, weighted)
        for found in evaluate(db, [*declared_rules(db, spec, inputs, wave), *release_rules(weighted)]):
            warn(found.message + " This would stop a release." * found.rule.blocking)
        return rows
    finally:
        background.submit(db.close)  # The figures need not wait while its memory is given back.
        background.shutdown(wait=False)


def _first_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    """What DuckDB can read while SciPy loads."""
    sources = Calendar(spec, inputs, wave).sources() if spec.index else _compared_waves(spec, inputs, wave)
    sources.sort(key=lambda source: source.role == "wave")  # A sample gives DuckDB most to do, so it starts.
    return [source for source in sources if reads_side_by_side(spec, source)]


def _compared_waves(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    lags = {lag for estimate in spec.estimate for lag in estimate.changes}
    earlier = [name for name in reversed(inputs.waves()) if name < wave] if lags else []
    return [wave_source(spec, name) for lag, name in enumerate([wave, *earlier]) if not lag or lag in lags]


def _chain_sources(spec: Spec, inputs: Inputs, wave: str) -> list[Source]:
    """The waves that chains of imputation are likely to reach back to."""
    earlier = (
        [name for name in inputs.waves() if name < wave] if any(one.is_chained for one in spec.impute) else []
    )
    sources = (wave_source(spec, name) for name in earlier[: -_LIKELY_CHAIN - 1 : -1])
    return [source for source in sources if reads_side_by_side(spec, source)]
