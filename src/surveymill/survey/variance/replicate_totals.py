"""The totals of a wave's estimates in a block of replicates, each weighted and treated afresh."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import hstack

from surveymill.core.arrays import BLOCK_SIZE, Floats, Ints, Sparse
from surveymill.sampling.replicates import Replicates
from surveymill.survey.figures import Figures, SummandTotals
from surveymill.survey.treatments.replicated import Treatment

_MOST_REPLICATES_A_BLOCK = 64
# This many rows of replicate weights stay in the processor's cache while they are used.
_CACHED_ROWS = 2048
_FEW_COLUMNS, _DENSE = 32, 3  # the second in places for each entry
_ON_ONE_THREAD = 2**18  # OpenBLAS shares out a larger product, and its threads would wait for ours.


_Summand = tuple[int, int]


def _summand(figures: Figures, sums: SummandTotals) -> _Summand:
    return id(sums), id(figures.statistic.pooling)


def _by_first_column(matrix: Sparse) -> Ints:
    """The rows that have entries, with those of one domain together."""
    rows = np.flatnonzero(np.diff(matrix.indptr))
    return np.asarray(rows[np.argsort(matrix.indices[matrix.indptr[rows]], kind="stable")])


class ReplicateTotals:
    """Serves estimates of one wave. A summand that several of them use is summed once."""

    def __init__(self, figures: Sequence[Figures], replicates: Replicates) -> None:
        self.replicates, self.weighting = replicates, figures[0].weighting
        by_treatment: dict[Treatment | None, dict[_Summand, Sparse]] = defaultdict(dict)
        for one in figures:
            for sums in one.sums:
                matrix, pooling = (
                    sums.by_unit if sums.by_pair is None else sums.by_pair,
                    one.statistic.pooling,
                )
                by_treatment[sums.treatment][_summand(one, sums)] = (
                    matrix if pooling is None else matrix @ pooling
                )
        self.columns: dict[_Summand, slice] = {}
        self.chunks: list[tuple[Treatment | None, Ints, slice | Ints, Any]] = []
        self.width = 0
        for treatment, matrices in by_treatment.items():
            first, stacked = self.width, hstack(list(matrices.values()), format="csr")
            for key, matrix in matrices.items():
                self.columns[key] = slice(self.width, self.width + matrix.shape[1])
                self.width += matrix.shape[1]
            step, order = max(_CACHED_ROWS, stacked.shape[1]), _by_first_column(stacked)
            for rows in (order[start : start + step] for start in range(0, len(order), step)):
                part = stacked[rows]
                used = np.flatnonzero(np.bincount(part.indices))
                # These rows are often in a few domains, and a dense product is then far quicker.
                if len(used) <= _FEW_COLUMNS and len(used) * part.shape[0] <= _DENSE * part.nnz:
                    self._add_dense(treatment, rows, first + used, part[:, used].toarray())
                else:
                    self.chunks.append((treatment, rows, slice(first, self.width), part.T))
        self.treatments = [one for one in by_treatment if one]
        largest = max(figures[0].design.units, self.width)
        if self.weighting:
            self.pairs = self.weighting.unit_weights.tocoo()
            largest = max(largest, 4 * len(self.weighting.factor))
        self.block_size = int(np.clip(4 * BLOCK_SIZE // largest, 1, _MOST_REPLICATES_A_BLOCK))

    def _add_dense(self, treatment: Treatment | None, rows: Ints, columns: Ints, sums: Floats) -> None:
        step = max(_ON_ONE_THREAD // _MOST_REPLICATES_A_BLOCK // max(len(columns), 1), 1)
        for at in range(0, len(sums), step):
            self.chunks.append((treatment, rows[at : at + step], columns, sums[at : at + step].T))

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
                weights = treated[treatment].take(rows, axis=0)
            else:
                weights = treated[treatment].take(self.pairs.row[rows], axis=0)
                weights *= factors.take(self.pairs.col[rows], axis=0)
            totals[columns] += sums @ weights
        return lambda figures: np.stack(
            [totals[self.columns[_summand(figures, sums)]] for sums in figures.sums]
        )
