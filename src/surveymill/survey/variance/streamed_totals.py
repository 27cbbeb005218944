"""What one pass over a wave's supplied replicates leaves for its variances."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints
from surveymill.core.results import TableKey
from surveymill.survey.figures import Figures


@dataclass(frozen=True)
class StreamedTotals:
    """Each is by table. The last two tell why a figure has no variance, as its rows would."""

    totals: dict[TableKey, list[Floats]]  # for each summand, keys (or pools) × replicates
    moves_as_one: dict[TableKey, Flags]  # for each domain: see `Replicates.move_as_one`
    scatter: dict[TableKey, Floats]  # for each figure, Σ |linearised value| over the rows
    block_size = 32

    def of_block(self, block: Ints) -> Callable[[Figures], Floats]:
        return lambda figures: np.stack([one[:, block] for one in self.totals[figures.table]])
