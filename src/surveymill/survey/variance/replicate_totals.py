"""The totals of a block of replicates, as matrix products on the sums from SQL."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.sparse import hstack

from surveymill.core.arrays import BLOCK_SIZE, Floats, Ints
from surveymill.sampling.replicates import Replicates
from surveymill.survey.figures import Figures

_MOST_REPLICATES_A_BLOCK = 32
# This many rows of replicate weights stay in the processor's cache while they are used.
_CACHED_ROWS = 2048


class ReplicateTotals:
    """Serves estimates of one wave. A summand that several of them use is summed once."""

    def __init__(self, figures: Sequence[Figures], replicates: Replicates) -> None:
        self.replicates, self.weighting = replicates, figures[0].weighting
        distinct = {id(sums): sums for one in figures for sums in one.sums}
        matrices = [sums.by_unit if sums.by_pair is None else sums.by_pair for sums in distinct.values()]
        edges = np.cumsum([0, *(matrix.shape[1] for matrix in matrices)])
        self.columns = {key: slice(*edges[place : place + 2]) for place, key in enumerate(distinct)}
        stacked = hstack(matrices, format="csr")
        rows, self.width = stacked.shape
        step = max(_CACHED_ROWS, self.width)
        self.chunks = [
            (slice(start, start + step), stacked[start : start + step].T) for start in range(0, rows, step)
        ]
        largest = max(figures[0].design.units, self.width)
        if self.weighting:
            self.pairs = self.weighting.unit_weights.tocoo()
            largest = max(largest, 4 * len(self.weighting.factor))
        self.block_size = int(np.clip(4 * BLOCK_SIZE // largest, 1, _MOST_REPLICATES_A_BLOCK))

    def of_block(self, block: Ints) -> Callable[[Figures], Floats]:
        """A lookup of each estimate's totals: summands × keys × replicates."""
        multipliers = np.ascontiguousarray(self.replicates.multipliers(block))
        totals = np.zeros((self.width, len(block)))
        if self.weighting:
            factors = self.weighting.replicate_factors(
                multipliers, lambda at: self.replicates.describe(block[at])
            )
        for rows, sums in self.chunks:
            if self.weighting:
                weights = multipliers.take(self.pairs.row[rows], axis=0)
                weights *= factors.take(self.pairs.col[rows], axis=0)
            else:
                weights = multipliers[rows]
            totals += sums @ weights
        return lambda figures: np.stack([totals[self.columns[id(sums)]] for sums in figures.sums])
