"""The cells' levels in replicates, without running every cell in every replicate where few are touched."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from surveymill.core.arrays import BLOCK_SIZE, Flags, Floats, Ints, Sparse, sparse
from surveymill.index.autodiff import plain
from surveymill.index.cell_methods import CellMethods
from surveymill.index.classification import Hierarchy
from surveymill.index.elementary import walk
from surveymill.index.schemes import LocalReplicates
from surveymill.index.sums import Sums


class ReplicateLevels(NamedTuple):
    levels: Floats  # waves × cells × replicates
    emptied: Flags  # cells × replicates: whether the cell lost all of its prices in a wave


@dataclass(frozen=True)
class Runner:
    """Runs the cells under multipliers on the PSUs or PSU-cells, and keeps the levels of some waves."""

    sums: Sums
    waves: list[int]
    levels: Floats  # of the full sample: kept waves × cells
    priced: Flags  # of the full sample: all waves × cells
    imputed: Floats

    def run(self, multipliers: Floats) -> ReplicateLevels:
        """`multipliers` has a row for each PSU-cell."""
        fallback = [movement[:, None] for movement in self.imputed]
        emptied, levels = np.zeros((self.sums.cells, multipliers.shape[1]), dtype=bool), []
        for t, step in enumerate(walk(self.sums, lambda t: self.sums.totals(t, multipliers), fallback)):
            emptied |= self.priced[t][:, None] & ~step.priced
            if t in self.waves:
                levels.append(plain(step.level))
        return ReplicateLevels(np.array(levels), emptied)

    def take(self, cells: Ints) -> "Runner":
        sums = self.sums.take(cells)
        return Runner(sums, self.waves, self.levels[:, cells], self.priced[:, cells], self.imputed[:, cells])


class CellwiseReplicates:
    """Local replicates, run side by side.

    Unless a cell takes a movement from others, its levels depend on its own PSUs alone. One column of
    multipliers can then carry a different replicate in each cell, so a run needs only as many columns as a
    cell has PSUs and strata. A family of cells that borrow from each other is run replicate by replicate.

    With 1,000 cells of 5 PSUs, each cell its own stratum, the jackknife has 5,000 replicates. Each moves one
    cell, so a run of 6 columns gives them all. `levels` is waves × (the cells, then those runs' results).
    """

    def __init__(self, runner: Runner, replicates: LocalReplicates) -> None:
        self.runner, self.replicates = runner, replicates
        sums, (count, psus), kinds = runner.sums, replicates.own.shape, replicates.shared.shape[0]
        holds = sparse(
            np.ones(len(sums.psu_cells.psu)),
            sums.psu_cells.psu % psus,
            sums.psu_cells.cell,
            (psus, sums.cells),
        )
        # A variant is a replicate as its own PSU's cells see it, or a kind of replicate as the others do.
        touched = (vstack([abs(replicates.own), abs(replicates.shared)]) @ holds).T.tocsr()
        self._own = vstack([replicates.own, csr_array((kinds, psus))], format="csr")
        self._kind = np.concatenate([replicates.kind, np.arange(kinds)])
        levels, emptied = self._run_variants(touched)

        self.levels = np.concatenate([runner.levels, levels], axis=1)
        places = sums.cells + np.arange(touched.nnz)
        by_variant = csr_array((places, touched.indices, touched.indptr), shape=touched.shape).T.tocsr()
        self.own_place, self.kind_place = by_variant[:count], by_variant[count:]
        lost = np.bincount(np.repeat(np.arange(sums.cells), np.diff(touched.indptr)), emptied, sums.cells) > 0
        lenders, _ = lending(sums.hierarchy, sums.methods, runner.priced & ~lost)
        self.family, self.entangled = connected(lenders), lenders.sum(axis=0) > 0

    def run(self, replicates: Ints) -> ReplicateLevels:
        own, kind = self.own_place[replicates], self.kind_place[self.replicates.kind[replicates]]
        place = own.T.toarray()
        place = np.where(place > 0, place, kind.T.toarray())
        touched = (place > 0).any(axis=1)
        levels = self.levels[:, np.where(place > 0, place, np.arange(len(place))[:, None])]
        emptied = np.zeros(place.shape, dtype=bool)
        cells = np.flatnonzero(self.entangled & np.isin(self.family, self.family[touched]))
        if len(cells):
            runner = self.runner.take(cells)
            multipliers = self.replicates.multipliers(replicates)[runner.sums.psu_cells.psu]
            levels[:, cells], emptied[cells] = runner.run(multipliers)
        return ReplicateLevels(levels, emptied)

    def _run_variants(self, touched: Sparse) -> ReplicateLevels:
        """The levels, and whether the cell was emptied, for each entry of cells × variants."""
        levels, emptied = np.empty((len(self.runner.waves), touched.nnz)), np.empty(touched.nnz, dtype=bool)
        counts, first = np.diff(touched.indptr), 0
        while len(cells := np.flatnonzero(counts > first)):
            runner = self.runner.take(cells)
            psu_cells = runner.sums.psu_cells
            width = max(BLOCK_SIZE // max(len(psu_cells.cell), 1), 1)
            columns = np.arange(first, min(first + width, counts.max()))
            # A cell that has run out of variants repeats its last.
            entry = touched.indptr[cells, None] + np.minimum(columns, counts[cells, None] - 1)
            variant = touched.indices[entry][psu_cells.cell].ravel()
            psu = np.repeat(psu_cells.psu, len(columns))
            multipliers = 1 + self.replicates.shared[self._kind[variant], psu] + self._own[variant, psu]
            levels[:, entry], emptied[entry] = runner.run(multipliers.reshape(-1, len(columns)))
            first += width
        return ReplicateLevels(levels, emptied)


def lending(hierarchy: Hierarchy, methods: Sequence[CellMethods], priced: Flags) -> tuple[Sparse, Ints]:
    """Nodes × cells: those under each node that a cell may take a movement from; and how many cells may.

    `priced` says which cells are sure to have a price in each wave.
    """
    links, lenders, borrowers = [*hierarchy.links, len(priced) - 1], [], []
    for tree, own, start, end in zip(hierarchy.trees, methods, links, links[1:], strict=False):
        sturdy = np.asarray(priced[start + 1 : end + 1].all(axis=0))
        borrows = (tree.node_of_cell >= 0) & (~sturdy | own.always_borrows) & ~own.stands_still
        nodes, counts = np.unique_counts(tree.nearest_with(sturdy)[borrows])
        lenders.append(tree.members[nodes])
        borrowers.append(counts)
    return vstack(lenders, format="csr"), np.concatenate(borrowers)


def connected(sets: Sparse) -> Ints:
    """Number the columns, so that two which any row holds together have the same number."""
    from scipy.sparse.csgraph import connected_components

    (rows, columns), entries = sets.shape, sets.tocoo()
    graph = sparse(np.ones(entries.nnz), columns + entries.row, entries.col, (columns + rows, columns + rows))
    _, labels = connected_components(graph, directed=False)
    return np.unique(labels[:columns], return_inverse=True)[1]
