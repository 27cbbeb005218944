"""The variance jobs of an index. They hold sums and no database, so they can run anywhere."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from surveymill.core.arrays import Floats, Ints, blocks
from surveymill.core.errors import counted
from surveymill.core.results import Row
from surveymill.index.aggregation import FigureSet, between
from surveymill.index.autodiff import plain
from surveymill.index.jackknife import CellwiseReplicates, ReplicateLevels, Runner
from surveymill.index.rows import RowWriter
from surveymill.index.schemes import PanelReplicates

_MOST_PARTS, _LEAST_PER_PART = 16, 50


@dataclass(frozen=True)
class LinearJob:
    """A part for each wave that is published, which keeps the linearised values of only one in memory."""

    writer: RowWriter
    variances: Callable[[FigureSet], list[Floats]]

    @property
    def label(self) -> str:
        return self.writer.label

    @property
    def parts(self) -> int:
        return len({figure.t for figure in self.writer.table.figures})

    def run(self, part: int) -> list[Floats]:
        table = self.writer.table
        t = table.figures[0].t + part
        return self.variances(replace(table, figures=[one for one in table.figures if one.t == t]))

    def finish(self, results: Sequence[list[Floats]]) -> list[Row]:
        return self.writer.rows([variance for result in results for variance in result])


@dataclass(frozen=True)
class InFull:
    """Replicates that vary every cell."""

    runner: Runner
    replicates: PanelReplicates

    def run(self, replicates: Ints) -> ReplicateLevels:
        return self.runner.run(self.replicates.multipliers(replicates)[self.runner.sums.psu_cells.psu])


@dataclass(frozen=True)
class ReplicateJob:
    """Σ scale × (replicate - full sample)², where each replicate imputes and chains afresh."""

    writer: RowWriter
    cells: InFull | CellwiseReplicates

    @property
    def label(self) -> str:
        return self.writer.label

    @property
    def parts(self) -> int:
        return min(max(math.ceil(len(self.cells.replicates.scale) / _LEAST_PER_PART), 1), _MOST_PARTS)

    def run(self, part: int) -> tuple[list[Floats], Ints]:
        """The part's share of each variance, and the number of its replicates that empty each cell."""
        table, runner, scale = self.writer.table, self.cells.runner, self.cells.replicates.scale
        replicates = np.array_split(np.arange(len(scale)), self.parts)[part]
        estimates = [plain(one.values) for one in table.compute(between(self.writer.levels))]
        variances = [np.zeros(len(estimate)) for estimate in estimates]
        emptied = np.zeros(runner.sums.cells, dtype=int)
        size = sum(map(len, estimates)) if isinstance(self.cells, CellwiseReplicates) else 0
        for block in blocks(len(replicates), size or len(runner.sums.psu_cells.cell) // 2):
            run = self.cells.run(replicates[block])
            emptied += run.emptied.sum(axis=1)
            computed = table.compute(between(dict(zip(table.waves, run.levels, strict=True))))
            for variance, estimate, one in zip(variances, estimates, computed, strict=True):
                variance += np.square(plain(one.values) - estimate) @ scale[replicates[block]]
        return variances, emptied

    def finish(self, results: Sequence[tuple[list[Floats], Ints]]) -> list[Row]:
        variances = [
            np.sum(shares, axis=0) for shares in zip(*(shares for shares, _ in results), strict=True)
        ]
        emptied, total = np.sum([counts for _, counts in results], axis=0), len(self.cells.replicates.scale)
        notes = {
            cell: f"in {emptied[cell]:,} of {counted(total, 'replicate')} the cell lost all the prices "
            "of a wave, and moved with its parent"
            for cell in np.flatnonzero(emptied).tolist()
        }
        return self.writer.rows(variances, notes)
