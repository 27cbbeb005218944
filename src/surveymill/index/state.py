"""What an index's past comes down to at one wave, the cut, so that a release need not go back to the base.

A later figure depends on the past only through a few prices of each item, and through the cells' levels and
imputed movements. The state holds those with their linearised values, so Taylor's variance goes on too.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.sparse import csr_array

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, sparse
from surveymill.index.autodiff import Values, take

_ARRAYS = ("levels", "priced", "waves", "pairs", "logs", "starts")
_MATRICES, _TABLES = ("scores", "held"), ("prices", "breaks")


def pairs_of(cell: Ints, t: Ints | int, cells: int) -> Ints:
    """One number for each cell and wave."""
    return np.asarray(np.asarray(t, dtype=np.int64) * cells + cell)


@dataclass(frozen=True)
class IndexState:
    """Its series are those that had opened by the cut, in their order."""

    cut: int
    digest: str  # of all that it was made from
    prices: Mapping[str, Any]  # see sql/index/state_prices.sql
    breaks: Mapping[str, Any]  # those of sql/index/breaks.sql that ended by the cut
    levels: Floats  # waves × cells, from the base
    priced: Flags  # likewise
    waves: Ints  # those whose levels have scores
    pairs: Ints  # some cells and waves, ascending
    logs: Floats  # for each pair, the log of the cell's imputed movement from the base to the wave
    scores: Sparse  # `values` × series: the linearised values
    starts: Ints  # the base and the links
    held: Sparse  # starts × series, for the bias bound

    @cached_property
    def values(self) -> Floats:
        return np.concatenate([self.levels[self.waves].ravel(), self.logs])[:, None]

    def level(self, values: Values, t: int) -> Values:
        """`values` are the state's own, as numbers or as a variable."""
        cells, (places,) = self.levels.shape[1], np.nonzero(self.waves == t)
        return take(values, places[0] * cells + np.arange(cells)) if len(places) else self.levels[t][:, None]

    def has(self, pairs: Ints) -> bool:
        return bool(np.isin(pairs, self.pairs).all())

    def log_places(self, pairs: Ints) -> Ints:
        """Where some pairs stand among `values`."""
        assert self.has(pairs)
        return np.asarray(len(self.waves) * self.levels.shape[1] + np.searchsorted(self.pairs, pairs))

    def imputed(
        self, rows: Ints, height: int, cell: Ints, after: Ints, through: Ints, sign: Floats
    ) -> Sparse:
        """Rows × `values`: it adds to each row the signed log of a cell's imputed movement over a span."""
        ends = [self.log_places(pairs_of(cell, t, self.levels.shape[1])) for t in (through, after)]
        return sparse(
            np.append(sign, -sign), np.tile(rows, 2), np.concatenate(ends), (height, len(self.values))
        )

    def placed(self, columns: Ints, width: int) -> Self:
        """With each of its series as some column of its matrices."""
        to_columns = sparse(np.ones(len(columns)), np.arange(len(columns)), columns, (len(columns), width))
        return replace(self, scores=self.scores @ to_columns, held=self.held @ to_columns)

    def to_arrays(self) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in ("cut", "digest", *_ARRAYS)}
        for name in _MATRICES:
            parts = ("data", "indices", "indptr", "shape")
            arrays |= {f"{name}.{part}": getattr(getattr(self, name), part) for part in parts}
        for name in _TABLES:
            columns = getattr(self, name).items()
            arrays |= {
                f"{name}.{key}": one.astype(str) if one.dtype == object else one for key, one in columns
            }
        return arrays

    @classmethod
    def of_arrays(cls, arrays: Mapping[str, Any]) -> Self:
        def parts(name: str) -> dict[str, Any]:
            return {key.partition(".")[2]: one for key, one in arrays.items() if key.startswith(f"{name}.")}

        found: dict[str, Any] = {name: arrays[name] for name in _ARRAYS}
        found |= {name: parts(name) for name in _TABLES}
        for name in _MATRICES:
            one = parts(name)
            found[name] = csr_array((one["data"], one["indices"], one["indptr"]), tuple(one["shape"]))
        return cls(int(arrays["cut"]), str(arrays["digest"]), **found)
