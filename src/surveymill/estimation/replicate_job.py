"""Variances from replicates, each of which repeats the weighting."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surveymill.arrays import Floats, Ints
from surveymill.design.structure import Design
from surveymill.estimation.assemble import Precision, assemble
from surveymill.estimation.figures import Series
from surveymill.estimation.replicate_totals import ReplicateTotals
from surveymill.estimation.taylor_job import correlation, linearised
from surveymill.results import Row
from surveymill.spec.variance import Variance
from surveymill.variance.replicates import Replicates, replicate_note

_MOST_PARTS, _REPLICATES_A_PART = 8, 128

# For each (estimate's name, what was measured): the sum of scaled products, and the count of undefined ones.
Tally = dict[tuple[str, Hashable], Floats]


@dataclass(frozen=True)
class ReplicateJob:
    """All the estimates that use one method, so that each replicate is weighted once."""

    variance: Variance
    series: list[Series]
    replicates: dict[int, Replicates]  # by lag

    @property
    def label(self) -> str:
        return self.variance.method

    @property
    def parts(self) -> int:
        return min(1 + (len(self.replicates[0].scale) - 1) // _REPLICATES_A_PART, _MOST_PARTS) or 1

    @cached_property
    def _paired(self) -> bool:
        """Whether one set of replicates serves every wave. If PSUs rotate, each wave has its own."""
        if self.series[0].independent or len({len(one.scale) for one in self.replicates.values()}) > 1:
            return False
        designs = [figures.design for series in self.series for figures in series.waves.values()]
        return self.variance.method == "supplied" or all(_same_psus(designs[0], other) for other in designs)

    def run(self, part: int) -> Tally:
        tally: Tally = defaultdict(lambda: np.zeros(1))
        for lags in [list(self.replicates)] if self._paired else [[lag] for lag in self.replicates]:
            totals = {lag: self._totals(lag) for lag in lags}
            scale = self.replicates[lags[0]].scale
            share = np.array_split(np.arange(len(scale)), self.parts)[part]
            step = min(one.block_size for one in totals.values())
            for start in range(0, len(share), step):
                self._add_block(tally, totals, share[start : start + step], scale)
        return dict(tally)

    def finish(self, results: Sequence[Tally]) -> list[Row]:
        tally: Tally = {}
        for result in results:
            tally |= {key: tally.get(key, 0) + sums for key, sums in result.items()}
        return [row for series in self.series for row in assemble(series, self._precision(series, tally))]

    def _totals(self, lag: int) -> ReplicateTotals:
        replicates = self.replicates[lag].like(self.replicates[0]) if self._paired else self.replicates[lag]
        return ReplicateTotals(
            [series.waves[lag] for series in self.series if lag in series.waves], replicates
        )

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
        name, design = series.estimate.name, series.waves[0].design
        found = Precision({}, paired=self._paired, note=replicate_note(design, self.variance))
        lost = {}
        for lag, figures in series.waves.items():
            sums, lost[lag] = tally.get((name, lag), np.zeros((2, len(figures.labels))))
            found.variance[lag] = self._variance(sums, lost[lag], lag)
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
            found.correlation = linearised(series).correlation
        if self.variance.method == "supplied":
            found.df = {lag: len(replicates.scale) - 1 for lag, replicates in self.replicates.items()}
        return found

    def _variance(self, sums: Floats, undefined: Floats, lag: int) -> Floats:
        """An undefined replicate is left out, as in R. The bootstrap's mean is then over the others."""
        count = len(self.replicates[lag].scale)
        if not count:
            return sums
        defined = np.where(undefined < count, count - undefined, np.nan)
        return sums * (count if self.variance.method == "bootstrap" else defined) / defined

    def _notes(self, undefined: Floats, estimate: Floats) -> list[str]:
        count = len(self.replicates[0].scale)
        lost = np.where(np.isnan(estimate), 0, undefined).tolist()
        return [
            f"undefined in {times:,.0f} of {count:,} replicates, which are left out" if times else ""
            for times in lost
        ]


def _same_psus(one: Design, other: Design) -> bool:
    return np.array_equal(one.psus.key, other.psus.key) and np.array_equal(
        one.psus.stratum, other.psus.stratum
    )
