"""From estimates and their variances to the rows of the result table."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats, Ints, sparse
from surveymill.core.errors import counted
from surveymill.core.results import Row
from surveymill.sampling import intervals
from surveymill.survey.figures import Comparison, Figures, Series, comparisons
from surveymill.survey.variance.gvf import add_generalised_variances

# Below this share of the waves' own variances, the variance of their difference is rounding noise.
_CANCELLED = 1e-12


@dataclass
class Precision:
    """What a variance method found for a series. Whatever is by lag is in that wave's own order."""

    variance: dict[int, Floats]
    correlation: dict[tuple[int, int], Floats] = field(default_factory=dict)
    of_comparison: dict[str, Floats] = field(default_factory=dict)  # by measure, where found directly
    df: dict[int, int] = field(default_factory=dict)  # where it does not follow from the design
    paired: bool = False  # whether the waves share their replicates
    notes: dict[str, list[str]] = field(default_factory=dict)  # by measure, for each figure
    note: str = ""


def assemble(series: Series, precision: Precision) -> list[Row]:
    levels = {lag: _level(series, precision, lag) for lag in series.waves}
    rows = _level_rows(series, precision, levels[0])
    if series.estimate.gvf:
        add_generalised_variances(rows, series.estimate.gvf)
    for comparison in comparisons(series.estimate):
        if comparison in series.comparisons:
            rows += _comparison_rows(series, precision, comparison, levels)
        else:
            note = f"needs {counted(comparison.lags[-1], 'earlier wave')}, and there are not that many"
            name, wave, method = series.estimate.name, series.waves[0], series.variance.method
            rows += [
                Row(wave.wave, name, *label, comparison.measure, None, method=method, note=note)
                for label in wave.labels
            ]
    return rows


@dataclass(frozen=True)
class _MeasureColumn:
    """One measure of every figure."""

    estimate: Floats
    variance: Floats
    se: Floats
    low: Floats
    high: Floats
    df: Ints
    n: Ints


def _level(series: Series, precision: Precision, lag: int) -> _MeasureColumn:
    figures, variance = series.waves[lag], precision.variance[lag]
    statistic, estimate = figures.statistic, figures.estimate
    df = figures.domain_df[figures.domain_of_figure]
    df = np.full_like(df, precision.df[lag]) if lag in precision.df else df
    t = intervals.t_quantile(df, series.confidence)
    root = intervals.standard_error(variance, np.ones_like(estimate) if statistic.has_pivot else estimate)
    se, low, high = statistic.spread(root, t)
    if statistic.is_share and series.estimate.interval == "korn-graubard":
        low, high = intervals.korn_graubard_interval(estimate, se, df, figures.n, series.confidence)
    elif statistic.is_share:
        low, high = intervals.logit_interval(estimate, se, t)
    return _MeasureColumn(estimate, variance, se, low, high, df, figures.n)


def _level_rows(series: Series, precision: Precision, level: _MeasureColumn) -> list[Row]:
    figures = series.waves[0]
    reasons = _reasons(
        level, np.where(level.n == 0, "no row has the values needed", figures.statistic.undefined)
    )
    left_out = [figures.domain_notes[domain] for domain in figures.domain_of_figure.tolist()]
    rows = _rows(series, precision, "level", level, [reasons, left_out], with_cv=True)
    if figures.srs_variance is not None:
        for row, deff in zip(rows, _cells(level.se**2 / figures.srs_variance), strict=True):
            row.deff = deff
            if deff is None and row.se is not None:
                row.add_note("no design effect, as a simple random sample would have no variance")
    return rows


def _comparison_rows(
    series: Series, precision: Precision, comparison: Comparison, levels: dict[int, _MeasureColumn]
) -> list[Row]:
    lags = comparison.lags
    values = series.by_lag(comparison, lambda lag: levels[lag].estimate)
    errors = series.by_lag(comparison, lambda lag: levels[lag].se)
    parts = dict(
        zip(lags, (s * e for s, e in zip(comparison.slopes(values), errors, strict=True)), strict=True)
    )
    separate = np.sum([part**2 for part in parts.values()], axis=0)
    variance = precision.of_comparison.get(comparison.measure)
    if variance is None:
        pairs = [(a, b) for a, b in precision.correlation if a in parts and b in parts]
        variance = separate + sum(2 * precision.correlation[a, b] * parts[a] * parts[b] for a, b in pairs)
    variance = np.where(np.abs(variance) < _CANCELLED * separate, 0, variance)

    estimate, df = comparison.value(values), _joint_df(series, precision, lags, levels)
    se = intervals.standard_error(variance, estimate)
    margin = intervals.t_quantile(df, series.confidence) * se
    n = np.sum([series.aligned(lag, levels[lag].n.astype(float), 0) for lag in lags], axis=0).astype(np.int64)
    column = _MeasureColumn(estimate, variance, se, estimate - margin, estimate + margin, df, n)

    others = tuple(series.waves[lag].wave for lag in lags[1:])
    is_average = comparison.kind == "avg"
    basis = (
        f"mean of {series.waves[lags[-1]].wave} to {series.waves[0].wave}"
        if is_average
        else f"change from {others[0]}"
    )
    if series.independent and others:
        basis += ", with the waves taken as independent"
    lacking = np.isnan(values).any(axis=0)
    why = np.where(lacking, "not estimated in every wave", "the earlier estimate is zero")
    rows = _rows(
        series, precision, comparison.measure, column, [[basis] * len(n), _reasons(column, why)], is_average
    )
    for row in rows:
        row.other_waves = others
    return rows


def _joint_df(
    series: Series, precision: Precision, lags: Sequence[int], levels: dict[int, _MeasureColumn]
) -> Ints:
    """PSUs minus strata over all the waves, counting once those that waves share."""
    if precision.df and precision.paired:
        return levels[0].df
    if precision.df or series.independent:
        own = [series.aligned(lag, levels[lag].df.astype(float), 0) for lag in lags]
        return np.asarray(np.sum(own, axis=0).astype(np.int64))
    current = series.waves[0]
    places = {domain: place for place, domain in enumerate(current.domains)}
    held = [_psus_holding(series.waves[lag], places) for lag in lags]
    psu_keys, stratum_keys, domains = (np.concatenate(parts) for parts in zip(*held, strict=True))

    def distinct(keys: Ints) -> Ints:
        known, numbers = np.unique(keys, return_inverse=True)
        counts = sparse(np.ones(len(keys)), numbers, domains, (len(known), len(places)))
        return np.asarray(counts.count_nonzero(axis=0))

    df: Ints = np.maximum(distinct(psu_keys) - distinct(stratum_keys), 0)
    return df[current.domain_of_figure]


def _psus_holding(figures: Figures, places: dict[Any, int]) -> tuple[Ints, Ints, Ints]:
    psus = figures.design.psus
    psu, domain = (psus.members @ figures.rows_by_unit).nonzero()
    place = np.array([places.get(label, -1) for label in figures.domains])[domain]
    return psus.key[psu][place >= 0], psus.stratum_key[psu][place >= 0], place[place >= 0]


def _reasons(column: _MeasureColumn, undefined: NDArray[np.str_]) -> list[str]:
    """Why each figure lacks its estimate, its standard error or its interval."""
    causes = {
        "the variance estimate is negative": np.isnan(column.se) & (column.variance < 0),
        "the variance cannot be estimated": ~np.isfinite(column.variance),
        "no degrees of freedom, so no interval": column.df == 0,
        "the interval runs past the sample's values, so there is no standard error": np.isnan(column.se),
        "no interval for a share that is not between 0 and 1": np.isnan(column.low),
    }
    found = np.select([np.isnan(column.estimate), *causes.values()], range(1, len(causes) + 2), 0).tolist()
    wording = ["", "", *causes]
    return [str(undefined[place]) if cause == 1 else wording[cause] for place, cause in enumerate(found)]


def _cells(values: Floats) -> list[float | None]:
    cells: list[float | None] = np.where(np.isfinite(values), values + 0.0, None).tolist()  # type: ignore[call-overload]
    return cells


def _rows(
    series: Series,
    precision: Precision,
    measure: str,
    column: _MeasureColumn,
    notes: list[list[str]],
    with_cv: bool,
) -> list[Row]:
    figures, blank = series.waves[0], np.where(np.isnan(column.estimate), np.nan, 1)
    cv = intervals.cv_pct(column.estimate, column.se) if with_cv else blank * np.nan
    numbers = (_cells(values * blank) for values in (column.estimate, column.se, cv, column.low, column.high))
    notes = [*notes, *([precision.notes[measure]] if measure in precision.notes else [])]
    general = (precision.note, _lonely_note(series))
    worded = ["; ".join(filter(None, (*own, *general))) for own in zip(*notes, strict=True)]
    wave, name, method = figures.wave, series.estimate.name, series.variance.method
    return [
        Row(wave, name, domain, term, measure, estimate, se, cv_pct, low, high, df, n, method, "", note)
        for (domain, term), estimate, se, cv_pct, low, high, df, n, note in zip(
            figures.labels, *numbers, column.df.tolist(), column.n.tolist(), worded, strict=True
        )
    ]


def _lonely_note(series: Series) -> str:
    design = series.waves[0].design
    facts = series.variance.facts
    lonely = int((design.draws if facts.linearises and series.variance.fpc else design.psus).lonely.sum())
    if not lonely or not facts.uses_design:
        return ""
    return f"{counted(lonely, 'lonely unit')} treated by the policy {design.spec.lonely_psu}"
