"""Variances from replicates, each of which repeats the weighting."""

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import hstack

from surveymill.core.arrays import BLOCK_SIZE, Flags, Floats, Ints, Sparse
from surveymill.core.errors import InputError
from surveymill.core.results import Row
from surveymill.sampling.replicates import DesignReplicates, Replicates
from surveymill.sampling.schemes import Jackknife
from surveymill.spec import Variance
from surveymill.survey.figures import Figures, LazyScores, Series
from surveymill.survey.rows import assemble
from surveymill.survey.treatments.replicated import Treatment
from surveymill.survey.variance.jackknife_closed_form import deletion_sums, has_closed_form
from surveymill.survey.variance.precision import Precision, correlation
from surveymill.survey.variance.refinement import refined
from surveymill.survey.variance.taylor import linearised

_ROUNDING = 1e-7  # Producers round their replicate weights.
_MOST_PARTS, _REPLICATES_A_PART = 8, 128
CLOSED_FORM_WORK, _MOST_WORK = 10**8, 3 * 10**12

# For each (estimate's name, what was measured): the sum of scaled products, and the count of undefined ones.
Tally = dict[tuple[str, Hashable], Floats]


_MOST_REPLICATES_A_BLOCK = 32
# This many rows of replicate weights stay in the processor's cache while they are used.
_CACHED_ROWS = 2048


class ReplicateTotals:
    """Serves estimates of one wave. A summand that several of them use is summed once."""

    def __init__(self, figures: Sequence[Figures], replicates: Replicates) -> None:
        self.replicates, self.weighting = replicates, figures[0].weighting
        by_treatment: dict[Treatment | None, dict[int, Sparse]] = defaultdict(dict)
        for sums in (sums for one in figures for sums in one.sums):
            by_treatment[sums.treatment][id(sums)] = sums.by_unit if sums.by_pair is None else sums.by_pair
        self.columns: dict[int, slice] = {}
        self.chunks: list[tuple[Treatment | None, slice, slice, Any]] = []
        self.width = 0
        for treatment, matrices in by_treatment.items():
            first, stacked = self.width, hstack(list(matrices.values()), format="csr")
            for key, matrix in matrices.items():
                self.columns[key] = slice(self.width, self.width + matrix.shape[1])
                self.width += matrix.shape[1]
            step = max(_CACHED_ROWS, stacked.shape[1])
            for rows in (slice(start, start + step) for start in range(0, stacked.shape[0], step)):
                self.chunks.append((treatment, rows, slice(first, self.width), stacked[rows].T))
        self.treatments = [one for one in by_treatment if one]
        largest = max(figures[0].design.units, self.width)
        if self.weighting:
            self.pairs = self.weighting.unit_weights.tocoo()
            largest = max(largest, 4 * len(self.weighting.factor))
        self.block_size = int(np.clip(4 * BLOCK_SIZE // largest, 1, _MOST_REPLICATES_A_BLOCK))

    def of_block(self, block: Ints) -> Callable[[Figures], Floats]:
        """A lookup of each estimate's totals: summands × keys × replicates."""
        multipliers = np.ascontiguousarray(self.replicates.multipliers(block))
        totals = np.zeros((self.width, len(block)))
        factors = None
        if self.weighting:
            factors = self.weighting.replicate_factors(
                multipliers, lambda at: self.replicates.describe(block[at])
            )
        treated: dict[Treatment | None, Floats] = {None: multipliers}
        treated |= {one: multipliers * one.factors(multipliers, factors) for one in self.treatments}
        for treatment, rows, columns, sums in self.chunks:
            if factors is None:
                weights = treated[treatment][rows]
            else:
                weights = treated[treatment].take(self.pairs.row[rows], axis=0)
                weights *= factors.take(self.pairs.col[rows], axis=0)
            totals[columns] += sums @ weights
        return lambda figures: np.stack([totals[self.columns[id(sums)]] for sums in figures.sums])


@dataclass(frozen=True)
class ReplicationJob:
    """All the estimates that use one method, so that each replicate is weighted once."""

    variance: Variance
    series: list[Series]
    replicates: dict[int, Replicates]  # by lag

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
        return deletes_psus and self._work > enough and all(map(has_closed_form, figures))

    @cached_property
    def _paired(self) -> bool:
        """Whether one set of replicates serves every wave. If PSUs rotate, each wave has its own."""
        if self.series[0].independent or self._in_closed_form:
            return False
        return all(map(self.replicates[0].pairs_with, self.replicates.values()))

    def run(self, part: int) -> Tally:
        tally: Tally = defaultdict(lambda: np.zeros(1))
        for lags in [list(self.replicates)] if self._paired else [[lag] for lag in self.replicates]:
            scale = self.replicates[lags[0]].scale
            done = self._add_closed_form(tally, part, lags[0]) if self._in_closed_form else 0
            if not len(share := np.array_split(np.arange(done, len(scale)), self.parts)[part]):
                continue
            totals = {lag: self._totals[lag] for lag in lags}
            step = min(one.block_size for one in totals.values())
            for start in range(0, len(share), step):
                self._add_block(tally, totals, share[start : start + step], scale)
        return dict(tally)

    def finish(self, results: Sequence[Tally]) -> list[Row]:
        tally: Tally = {}
        for result in results:
            tally |= {key: tally.get(key, 0) + sums for key, sums in result.items()}
        return [row for series in self.series for row in assemble(series, self._precision(series, tally))]

    def _add_closed_form(self, tally: Tally, part: int, lag: int) -> int:
        """Return how many replicates it covers: all but those of lonely PSUs."""
        replicates = self.replicates[lag]
        assert isinstance(replicates, DesignReplicates)
        for series in self.series[part :: self.parts]:
            if lag in series.waves:
                tally[series.estimate.name, lag] = deletion_sums(series.waves[lag], replicates)
        return len(replicates.varied)

    @cached_property
    def _totals(self) -> dict[int, ReplicateTotals]:
        return {
            lag: ReplicateTotals(
                [series.waves[lag] for series in self.series if lag in series.waves],
                own.like(self.replicates[0]) if self._paired else own,
            )
            for lag, own in self.replicates.items()
        }

    def _add_block(
        self, tally: Tally, totals: dict[int, ReplicateTotals], block: Ints, scale: Floats
    ) -> None:
        replicated = {lag: one.of_block(block) for lag, one in totals.items()}

        def add(series: Series, measured: Hashable, products: Floats) -> None:
            undefined = np.isnan(products)
            sums = np.stack([np.where(undefined, 0, products) @ scale[block], undefined.sum(axis=1)])
            tally[series.estimate.name, measured] = tally[series.estimate.name, measured] + sums

        for series in self.series:
            waves = {lag: figures for lag, figures in series.waves.items() if lag in replicated}
            moved = {
                lag: figures.statistic.deviations(replicated[lag](figures)) for lag, figures in waves.items()
            }
            for lag, deviations in moved.items():
                add(series, lag, deviations**2)
            if self._paired and waves[0].statistic.has_pivot:
                for a, b in series.covarying:
                    add(series, (a, b), series.aligned(a, moved[a]) * series.aligned(b, moved[b]))
            elif self._paired:
                for comparison in series.comparisons:
                    full = [series.aligned(lag, waves[lag].estimate[:, None]) for lag in comparison.lags]
                    varied = [
                        one + series.aligned(lag, moved[lag])
                        for lag, one in zip(comparison.lags, full, strict=True)
                    ]
                    add(series, comparison.measure, (comparison.value(varied) - comparison.value(full)) ** 2)

    def _precision(self, series: Series, tally: Tally) -> Precision:
        name, scores = series.estimate.name, LazyScores(series)
        found = Precision({}, paired=self._paired, note=self.replicates[0].note)
        lost = {}
        for lag, figures in series.waves.items():
            sums, lost[lag] = tally.get((name, lag), np.zeros((2, len(figures.labels))))
            found.variance[lag] = self._variance(sums, lost[lag], lag)
            found.unmeasured[lag] = self._unmeasured(figures, found.variance[lag], lost[lag], lag)
        found.notes["level"] = self._notes(lost[0], series.waves[0].estimate)
        for comparison in series.comparisons:
            estimate = comparison.value(series.by_lag(comparison, lambda lag: series.waves[lag].estimate))
            undefined = np.max(series.by_lag(comparison, lost.__getitem__), axis=0)
            if (name, comparison.measure) in tally:
                sums, undefined = tally[name, comparison.measure]
                found.of_comparison[comparison.measure] = self._variance(sums, undefined, 0)
            found.notes[comparison.measure] = self._notes(undefined, estimate)
        for a, b in series.covarying:
            if (name, (a, b)) in tally:
                variances = (series.aligned(lag, found.variance[lag]) for lag in (a, b))
                found.correlation[a, b] = correlation(tally[name, (a, b)][0], *variances)
        if series.covarying and not self._paired:
            found.correlation = linearised(series, scores).correlation
        found.df = {lag: one.df for lag, one in self.replicates.items() if one.df is not None}
        return refined(series, found, scores)

    def _unmeasured(self, figures: Figures, variance: Floats, lost: Floats, lag: int) -> Flags:
        """A figure that no replicate moves, because each keeps or drops all of its rows alike."""
        still = (variance <= (_ROUNDING * figures.estimate) ** 2) & (not figures.is_total)
        found = still & (lost > 0)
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
