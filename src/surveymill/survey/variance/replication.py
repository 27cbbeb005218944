"""Variances from replicates, each of which repeats the weighting."""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints
from surveymill.core.errors import InputError
from surveymill.core.progress import tracked
from surveymill.core.results import Row, TableKey
from surveymill.sampling.replicates import DesignReplicates, Replicates
from surveymill.sampling.schemes import Jackknife
from surveymill.spec import Variance
from surveymill.survey.comparisons import REFERENCE
from surveymill.survey.figures import Figures, LazyScores, Series
from surveymill.survey.rows import assemble
from surveymill.survey.variance.jackknife_closed_form import deletion_sums, has_closed_form
from surveymill.survey.variance.precision import Precision, correlation
from surveymill.survey.variance.refinement import refined
from surveymill.survey.variance.replicate_totals import ReplicateTotals
from surveymill.survey.variance.streamed_totals import StreamedTotals
from surveymill.survey.variance.taylor import linearised

_ROUNDING = 1e-7  # Producers round their replicate weights.
_MOST_PARTS, _REPLICATES_A_PART = 8, 128
CLOSED_FORM_WORK, _MOST_WORK = 10**8, 3 * 10**12

# For each table and what was measured: the sum of scaled products, and the count of undefined ones.
Tally = dict[tuple[TableKey, Hashable], Floats]
_MATRIX = "matrix"


@dataclass(frozen=True)
class ReplicationJob:
    """All the estimates that use one method, so that each replicate is weighted once."""

    variance: Variance
    series: list[Series]
    replicates: dict[int, Replicates]  # by lag
    streamed: dict[int, StreamedTotals] = field(default_factory=dict)  # likewise, if the waves stream

    def __post_init__(self) -> None:
        if self._work > _MOST_WORK and not self._in_closed_form:
            raise InputError(
                f"{len(self.replicates[0].scale):,} replicates of {self.series[0].waves[0].design.source} "
                'would take hours.\nSet variance.method to "taylor", or to "group-jackknife" or "bootstrap" '
                "with fewer replicates."
            )

    @property
    def label(self) -> str:
        return self.variance.method

    @property
    def parts(self) -> int:
        pieces = (
            len(self.series) if self._in_closed_form else len(self.replicates[0].scale) / _REPLICATES_A_PART
        )
        return min(max(math.ceil(pieces), 1), _MOST_PARTS)

    @cached_property
    def _work(self) -> int:
        """Roughly how many numbers forming every replicate would touch."""
        work = 0
        for series in self.series:
            for lag, figures in series.waves.items():
                cells = len(figures.weighting.factor) if figures.weighting else 0
                sums = sum((one.by_unit if one.by_pair is None else one.by_pair).nnz for one in figures.sums)
                work += len(self.replicates[lag].scale) * (figures.design.units + 20 * cells + sums)
        return work

    @cached_property
    def _in_closed_form(self) -> bool:
        """Changes are better served by replicates that the waves share, so they hold out for longer."""
        enough = CLOSED_FORM_WORK * (100 if any(series.covarying for series in self.series) else 1)
        replicates = self.replicates[0]
        deletes_psus = isinstance(replicates, DesignReplicates) and isinstance(replicates.scheme, Jackknife)
        figures = (one for series in self.series for one in series.waves.values())
        if any(series.wants_matrix or REFERENCE in series.waves for series in self.series):
            return False
        return deletes_psus and self._work > enough and all(map(has_closed_form, figures))

    @cached_property
    def _paired(self) -> bool:
        """Whether one set of replicates serves every wave. If PSUs rotate, each wave has its own."""
        if self.series[0].independent or self._in_closed_form:
            return False
        return all(map(self.replicates[0].pairs_with, self.replicates.values()))

    def run(self, part: int) -> Tally:
        tally: Tally = defaultdict(lambda: np.zeros(1))
        together = [lag for lag in self.replicates if self._paired or lag <= 0]
        for lags in [together, *([lag] for lag in self.replicates if lag not in together)]:
            scale = self.replicates[lags[0]].scale
            done = self._add_closed_form(tally, part, lags[0]) if self._in_closed_form else 0
            if not len(share := np.array_split(np.arange(done, len(scale)), self.parts)[part]):
                continue
            totals = {lag: self._totals[lag] for lag in lags}
            step = min(one.block_size for one in totals.values())
            for start in tracked("Replicates", range(0, len(share), step)):
                self._add_block(tally, totals, share[start : start + step], scale)
        return dict(tally)

    def finish(self, results: Sequence[Tally]) -> list[Row]:
        return [
            row for pair in zip(self.series, self.precisions(results), strict=True) for row in assemble(*pair)
        ]

    def precisions(self, results: Sequence[Tally] | None = None) -> list[Precision]:
        tally: Tally = {}
        for result in results or map(self.run, range(self.parts)):
            tally |= {key: tally.get(key, 0) + sums for key, sums in result.items()}
        return [self._precision(series, tally) for series in self.series]

    def _add_closed_form(self, tally: Tally, part: int, lag: int) -> int:
        """Return how many replicates it covers: all but those of lonely PSUs."""
        replicates = self.replicates[lag]
        assert isinstance(replicates, DesignReplicates)
        for series in self.series[part :: self.parts]:
            if lag in series.waves:
                tally[series.estimate.table, lag] = deletion_sums(series.waves[lag], replicates)
        return len(replicates.varied)

    @cached_property
    def _totals(self) -> Mapping[int, ReplicateTotals | StreamedTotals]:
        return self.streamed or {
            lag: ReplicateTotals(
                [series.waves[lag] for series in self.series if lag in series.waves],
                own.like(self.replicates[0]) if self._paired else own,
            )
            for lag, own in self.replicates.items()
        }

    def _add_block(
        self, tally: Tally, totals: Mapping[int, ReplicateTotals | StreamedTotals], block: Ints, scale: Floats
    ) -> None:
        replicated = {lag: one.of_block(block) for lag, one in totals.items()}

        def add(series: Series, measured: Hashable, one: Floats, other: Floats) -> None:
            undefined = np.isnan(one * other)
            one, other = np.where(undefined, 0, one), np.where(undefined, 0, other)
            sums = [(one * other) @ scale[block], undefined.sum(axis=1)]
            if self.variance.centre == "mean":
                sums += [
                    part @ by
                    for by in (scale[block], scale[block] > 0)
                    for part in (one, other, 1.0 - undefined)
                ]
            tally[series.estimate.table, measured] = tally[series.estimate.table, measured] + np.stack(sums)

        for series in self.series:
            waves = {lag: figures for lag, figures in series.waves.items() if lag in replicated}
            moved = {
                lag: figures.statistic.deviations(replicated[lag](figures)) for lag, figures in waves.items()
            }
            for lag, deviations in moved.items():
                add(series, lag, deviations, deviations)
            if series.wants_matrix and 0 in moved:
                known, key = np.nan_to_num(moved[0]), (series.estimate.table, _MATRIX)
                tally[key] = tally[key] + (known * scale[block]) @ known.T
            if len(moved) > 1 and waves[0].statistic.has_pivot:
                for a, b in filter(set(moved).issuperset, series.covarying):
                    add(series, (a, b), series.aligned(a, moved[a]), series.aligned(b, moved[b]))
            elif len(moved) > 1 or self._paired:
                for comparison in (one for one in series.comparisons if set(one.lags) <= set(moved)):
                    full = [series.aligned(lag, waves[lag].estimate[:, None]) for lag in comparison.lags]
                    varied = [
                        one + series.aligned(lag, moved[lag])
                        for lag, one in zip(comparison.lags, full, strict=True)
                    ]
                    deviations = comparison.value(varied) - comparison.value(full)
                    add(series, comparison.measure, deviations, deviations)

    def _precision(self, series: Series, tally: Tally) -> Precision:
        name, scores = series.estimate.table, LazyScores(series)
        found = Precision({}, paired=self._paired, note=self.replicates[0].note)
        lost = {}
        for lag, figures in series.waves.items():
            sums, lost[lag] = _centred(tally.get((name, lag), np.zeros((2, len(figures.labels)))))
            found.variance[lag] = self._variance(sums, lost[lag], lag)
            found.unmeasured[lag] = self._unmeasured(figures, found.variance[lag], lost[lag], lag)
            if self.streamed:
                found.scatter[lag] = self.streamed[lag].scatter[figures.table]
        found.notes["level"] = self._notes(lost[0], series.waves[0].estimate)
        for comparison in series.comparisons:
            estimate = comparison.value(series.by_lag(comparison, lambda lag: series.waves[lag].estimate))
            undefined = np.max(series.by_lag(comparison, lost.__getitem__), axis=0)
            if (name, comparison.measure) in tally:
                sums, undefined = _centred(tally[name, comparison.measure])
                found.of_comparison[comparison.measure] = self._variance(sums, undefined, 0)
            found.notes[comparison.measure] = self._notes(undefined, estimate)
        for a, b in series.covarying:
            if (name, (a, b)) in tally:
                variances = (series.aligned(lag, found.variance[lag]) for lag in (a, b))
                found.correlation[a, b] = correlation(_centred(tally[name, (a, b)])[0], *variances)
        if not self._paired and any(REFERENCE not in pair for pair in series.covarying):
            found.correlation = linearised(series, scores).correlation | found.correlation
        if series.wants_matrix:
            found.matrix = _matrix(tally, name, found.variance[0])
        found.df = {lag: one.df for lag, one in self.replicates.items() if one.df is not None}
        return refined(series, found, scores)

    def _unmeasured(self, figures: Figures, variance: Floats, lost: Floats, lag: int) -> Flags:
        """A figure that no replicate moves, because each keeps or drops all of its rows alike."""
        still = (variance <= (_ROUNDING * figures.estimate) ** 2) & (not figures.is_total)
        found = still & (lost > 0)
        if self.streamed:
            return np.asarray(
                found | still & self.streamed[lag].moves_as_one[figures.table][figures.domain_of_figure]
            )
        rows = figures.rows_by_unit.T.tocsr() if still.any() else figures.rows_by_unit
        for place in np.flatnonzero(still & ~found):
            found[place] = self.replicates[lag].move_as_one(rows[[figures.domain_of_figure[place]]].indices)
        return np.asarray(found)

    def _variance(self, sums: Floats, undefined: Floats, lag: int) -> Floats:
        """An undefined replicate is left out, as in R. The bootstrap's mean is then over the others."""
        count = len(self.replicates[lag].scale)
        if not count:
            return sums
        defined = np.where(undefined < count, count - undefined, np.nan)
        return sums * (count if self.replicates[lag].averages else defined) / defined

    def _notes(self, undefined: Floats, estimate: Floats) -> list[str]:
        count = len(self.replicates[0].scale)
        lost = np.where(np.isnan(estimate), 0, undefined).tolist()
        return [
            f"undefined in {times:,.0f} of {count:,} replicates, which are left out" if times else ""
            for times in lost
        ]


def _centred(sums: Floats) -> tuple[Floats, Floats]:
    """Σ scale (a - ā)(b - b̄) if the tally has the sums for those means, and the undefined replicates."""
    products, undefined, *moments = sums
    if not moments:
        return products, undefined
    a, b, scale, plain_a, plain_b, count = moments
    mean_a, mean_b = plain_a / np.maximum(count, 1), plain_b / np.maximum(count, 1)
    return products - mean_a * b - mean_b * a + mean_a * mean_b * scale, undefined


def _matrix(tally: Tally, table: TableKey, variance: Floats) -> Floats:
    """Its diagonal is brought to the variances, which allow for the replicates that are undefined."""
    matrix = tally.get((table, _MATRIX), np.zeros((len(variance),) * 2))
    if len(sums := tally.get((table, 0), np.zeros(0))) > 2:
        *_, scaled, _, scale, plain, _, count = sums
        mean = plain / np.maximum(count, 1)
        matrix = matrix - np.outer(mean, scaled) - np.outer(scaled, mean) + np.outer(mean, mean) * scale
    factor = np.sqrt(variance / np.where(np.diag(matrix) > 0, np.diag(matrix), np.inf))
    return np.asarray(matrix * np.outer(factor, factor))
