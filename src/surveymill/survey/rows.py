"""From estimates and their variances to the rows of the result table."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Flags, Floats, summing
from surveymill.core.errors import counted
from surveymill.core.results import CAUTION, INCOMPLETE, Row, whole_if_possible
from surveymill.sampling import intervals
from surveymill.survey.comparisons import REFERENCE, Comparison, comparisons
from surveymill.survey.figures import Series
from surveymill.survey.levels import MeasureColumn, level_column
from surveymill.survey.statistics.base import Smooth
from surveymill.survey.variance.degrees_of_freedom import comparison_df, level_df
from surveymill.survey.variance.gvf import add_generalised_variances
from surveymill.survey.variance.precision import Precision

# Below this share of the waves' own variances, the variance of their difference is rounding noise.
_CANCELLED = 1e-12


def assemble(series: Series, precision: Precision) -> list[Row]:
    if series.waves[0].statistic.is_test:
        return list(_test_rows(series, precision))
    levels = {lag: level_column(series, precision, lag) for lag in series.waves}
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
    return [*rows, *_vanished_rows(series)]


def _test_rows(series: Series, precision: Precision) -> Iterator[Row]:
    figures, matrix, df = series.waves[0], precision.matrix, level_df(series, precision, 0)
    assert matrix is not None
    size = len(figures.statistic.terms)
    for place, domain in enumerate(figures.domains):
        own, n = slice(place * size, (place + 1) * size), int(figures.domain_n[place])
        row = Row(
            figures.wave, series.estimate.name, domain, "", "level", None, n=n, method=series.variance.method
        )
        row.note = "no row has the values needed"
        if n:
            row.df = whole_if_possible(float(df[own][0]))
            row.estimate, row.p_value, row.note = figures.statistic.test(place, matrix[own, own], df[own][0])
        doubts = [
            reason for reason, found in precision.doubts[0].items() if found[own].any() and row.estimate
        ]
        row.flag = CAUTION * bool(doubts)
        row.add_note(figures.domain_notes[place], *doubts, precision.note, _design_note(series))
        yield row


def _vanished_rows(series: Series) -> Iterator[Row]:
    """An empty level for each domain that only an earlier wave has."""
    current = series.waves[0]
    known = set(current.domains)
    for figures in series.waves.values():
        note = f"no row in this wave, though {figures.wave} had some"
        for domain in figures.domains:
            if domain and domain not in known:
                known.add(domain)
                for term in current.statistic.terms:
                    key = current.wave, series.estimate.name, domain, term, "level"
                    yield Row(*key, None, n=0, method=series.variance.method, note=note)


def _level_rows(series: Series, precision: Precision, level: MeasureColumn) -> list[Row]:
    figures = series.waves[0]
    reasons = _reasons(
        level, np.where(level.n == 0, "no row has the values needed", figures.statistic.undefined)
    )
    left_out = [figures.domain_notes[domain] for domain in figures.domain_of_figure.tolist()]
    rows = _rows(series, precision, "level", level, [reasons, left_out], with_cv=True)
    _add_treatments(rows, series)
    if figures.statistic.has_own_units:
        _add_p_values(rows, level)
    if figures.srs_variance is not None:
        for row, deff in zip(rows, _cells(level.se**2 / figures.srs_variance), strict=True):
            row.deff = deff
            if deff is None and row.se is not None:
                row.add_note("no design effect, as a simple random sample would have no variance")
    return rows


def _add_p_values(rows: list[Row], column: MeasureColumn) -> None:
    for row, p in zip(rows, _cells(intervals.p_value(column.estimate, column.se, column.df)), strict=True):
        row.p_value = p


def _add_treatments(rows: list[Row], series: Series) -> None:
    """The imputed share of a figure's first total, and what winsorisation took off its totals."""
    figures = series.waves[0]
    first, statistic = figures.sums[0], figures.statistic
    if first.treatment and first.treatment.imputed and isinstance(statistic, Smooth):
        parts = first.treatment.imputed.chain >= 0, np.ones(figures.design.units)
        imputed, whole = (
            summing(statistic.keys.domain, len(figures.domains)) @ (part @ first.by_unit) for part in parts
        )
        shares = 100 * imputed / np.where(whole == 0, np.nan, whole)
        for row, share in zip(rows, _cells(shares[figures.domain_of_figure]), strict=True):
            row.imputed_pct = share
    for one in figures.treatments:
        if cut := one.winsorised:
            taken = (cut.weight * (cut.untreated - cut.treated)) @ figures.rows_by_unit
            fixed = ", and the se takes the cutoffs as fixed" * series.variance.facts.linearises
            for row, amount in zip(rows, taken[figures.domain_of_figure].tolist(), strict=True):
                if amount:
                    about = float(f"{amount:.3g}")
                    row.add_note(f"winsorisation took {about:,.15g} off the total of {one.variable}{fixed}")


def _comparison_rows(
    series: Series, precision: Precision, comparison: Comparison, levels: dict[int, MeasureColumn]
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

    def in_any_wave(of_level: Callable[[MeasureColumn], Flags]) -> Flags:
        return np.asarray(
            np.any([series.aligned(lag, of_level(levels[lag]).astype(float), 0) for lag in lags], axis=0)
        )

    in_one_psu, incomplete = in_any_wave(lambda one: one.in_one_psu), in_any_wave(lambda one: one.incomplete)
    variance = np.where(in_one_psu, np.nan, variance)
    own_df = {lag: series.aligned(lag, levels[lag].df, 0) for lag in lags}
    estimate, df = (
        comparison.value(values),
        comparison_df(series, precision, own_df, np.array([*parts.values()])),
    )
    se = intervals.standard_error(variance, estimate)
    margin = intervals.t_quantile(df, series.confidence) * se
    n = np.sum([series.aligned(lag, levels[lag].n.astype(float), 0) for lag in lags], axis=0).astype(np.int64)
    doubts: dict[str, Flags] = {}
    for lag in lags:
        for reason, found in levels[lag].doubts.items():
            doubts[reason] = doubts.get(reason, False) | (series.aligned(lag, found.astype(float), 0) > 0)
    margin[(se == 0) & np.any([*doubts.values()], axis=0)] = np.nan
    ends = estimate - margin, estimate + margin
    column = MeasureColumn(estimate, variance, se, *ends, df, n, in_one_psu, incomplete, doubts)
    others = tuple(series.waves[lag].wave for lag in lags if lag > 0)
    basis = comparison.basis([series.waves[lag].wave for lag in lags])
    if series.independent and others:
        basis += ", with the waves taken as independent"
    lacking = np.isnan(values).any(axis=0)
    why = np.where(lacking, comparison.if_lacking, "the earlier estimate is zero")
    gaps = np.where(incomplete & ~lacking, "a total behind it leaves out rows", "").tolist()
    rows = _rows(
        series,
        precision,
        comparison.measure,
        column,
        [[basis] * len(n), _reasons(column, why), gaps],
        not comparison.kind.is_change,
    )
    for row in rows:
        row.other_waves = others
    if comparison.kind.is_change:
        _add_p_values(rows, column)
    return list(_from_references(series, rows)) if REFERENCE in lags else rows


def _from_references(series: Series, rows: list[Row]) -> Iterator[Row]:
    for row in rows:
        row.reference = series.estimate.reference_of(row.codes)
        basis = "difference from " + (";".join(map("=".join, row.reference)) or "the whole")
        row.note = "; ".join(filter(None, [basis, row.note]))
        if row.reference != row.codes:
            yield row


def _reasons(column: MeasureColumn, undefined: NDArray[np.str_]) -> list[str]:
    """Why each figure lacks its estimate, its standard error or its interval."""
    causes = {
        "all of its rows are in one PSU, so the sample cannot measure its error": column.in_one_psu,
        "the variance estimate is negative": np.isnan(column.se) & (column.variance < 0),
        "the variance cannot be estimated": ~np.isfinite(column.variance),
        "no degrees of freedom, so no interval": column.df == 0,
        "the interval runs past the sample's values, so there is no standard error": np.isnan(column.se),
        "no interval for a share that is not between 0 and 1": np.isnan(column.low) & ~_is_doubted(column),
    }
    found = np.select([np.isnan(column.estimate), *causes.values()], range(1, len(causes) + 2), 0).tolist()
    wording = ["", "", *causes]
    return [str(undefined[place]) if cause == 1 else wording[cause] for place, cause in enumerate(found)]


def _is_doubted(column: MeasureColumn) -> Flags:
    return np.asarray(np.any([*column.doubts.values()], axis=0))


def _flags(column: MeasureColumn) -> list[str]:
    needs_caution = _is_doubted(column) | np.isnan(column.se) | ((column.df == 0) & (column.se > 0))
    words = ["", CAUTION, INCOMPLETE, f"{CAUTION};{INCOMPLETE}"]
    return [
        words[place]
        for place in ((needs_caution + 2 * column.incomplete) * ~np.isnan(column.estimate)).tolist()
    ]


def _cells(values: Floats) -> list[float | None]:
    cells: list[float | None] = np.where(np.isfinite(values), values + 0.0, None).tolist()  # type: ignore[call-overload]
    return cells


def _rows(
    series: Series,
    precision: Precision,
    measure: str,
    column: MeasureColumn,
    notes: list[list[str]],
    with_cv: bool,
) -> list[Row]:
    figures, blank = series.waves[0], np.where(np.isnan(column.estimate), np.nan, 1)
    cv = intervals.cv_pct(column.estimate, column.se) if with_cv else blank * np.nan
    numbers = (_cells(values * blank) for values in (column.estimate, column.se, cv, column.low, column.high))
    notes = [*notes, *([precision.notes[measure]] if measure in precision.notes else [])]
    for reason, found in column.doubts.items():
        if found.any():
            notes.append(np.where(found & ~np.isnan(column.estimate), reason, "").tolist())
    general = (precision.note, _design_note(series))
    worded = ["; ".join(filter(None, (*own, *general))) for own in zip(*notes, strict=True)]
    wave, name, method = figures.wave, series.estimate.name, series.variance.method
    return [
        Row(wave, name, domain, term, measure, estimate, se, cv_pct, low, high, df, n, method, flag, note)
        for (domain, term), estimate, se, cv_pct, low, high, df, n, flag, note in zip(
            figures.labels,
            *numbers,
            map(whole_if_possible, column.df.tolist()),
            column.n.tolist(),
            _flags(column),
            worded,
            strict=True,
        )
    ]


def _design_note(series: Series) -> str:
    has_fpc = series.variance.fpc and series.variance.facts.uses_design and series.waves[0].design.spec.sizes
    subsample = "the fpc is that of the whole sample, so it may be too strong for this weight"
    return "; ".join(
        filter(None, [_lonely_note(series), subsample * bool(series.estimate.weight and has_fpc)])
    )


def _lonely_note(series: Series) -> str:
    design = series.waves[0].design
    facts = series.variance.facts
    lonely = int((design.draws if facts.linearises and series.variance.fpc else design.psus).lonely.sum())
    if not lonely or not facts.uses_design:
        return ""
    return f"{counted(lonely, 'lonely unit')} treated by the policy {design.spec.lonely_psu}"
