"""Array types, and the sparse matrices that sum rows into groups."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, vstack

from surveymill.core.threads import THREADS, side_by_side

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Sparse: TypeAlias = "csr_array[Any, Any]"

# The most numbers that one working block holds: 16 MB, which keeps memory flat and stays near the cache.
BLOCK_SIZE = 2_000_000


def sparse(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Sparse:
    """A matrix from its entries. Entries at the same place add up."""
    return csr_array((values, (rows, columns)), shape=shape)


def sparse_alike(values: Sequence[Any], rows: Ints, columns: Ints, shape: tuple[int, int]) -> list[Sparse]:
    """Several matrices with entries in the same places, which are sorted once and shared."""
    flat, size = rows.astype(np.int64) * shape[1] + columns, shape[0] * shape[1]
    if size <= 8 * len(flat):  # Marking the places beats sorting them.
        taken = np.zeros(size, dtype=bool)
        taken[flat] = True
        places, place = np.flatnonzero(taken), (np.cumsum(taken, dtype=np.int32) - 1)[flat].astype(np.intp)
    else:
        places, place = np.unique(flat, return_inverse=True)
    starts = np.searchsorted(places, np.arange(shape[0] + 1) * shape[1]).astype(np.int32)
    indices = (places % max(shape[1], 1)).astype(np.int32)
    sums = side_by_side(lambda one: np.bincount(place, one, len(places)).astype(float, copy=False), values)
    return [csr_array((data, indices, starts), shape=shape) for data in sums]


def times(left: Any, right: Sparse) -> Any:
    """The product. A total's gradient is the identity, and SciPy would take long to multiply by it."""
    size = right.shape[0]
    is_identity = right.shape == (size, size) and right.nnz == size and (right.diagonal() == 1).all()
    return left if is_identity and isinstance(left, csr_array) and left.data.all() else left @ right


def summing(group: Ints, groups: int, weight: Floats | None = None) -> Sparse:
    """The groups × members matrix that adds each member to its group. Group -1 is left out."""
    members = np.flatnonzero(group >= 0)
    values = np.ones(len(members)) if weight is None else weight[members]
    return sparse(values, group[members], members, (groups, len(group)))


def scale_rows(matrix: Sparse, factor: Floats) -> Sparse:
    scaled = matrix.data * np.repeat(factor, np.diff(matrix.indptr))
    return csr_array((scaled, matrix.indices, matrix.indptr), shape=matrix.shape)


def row_span(matrix: Sparse, rows: slice) -> Sparse:
    """`matrix[rows]`, without a pass over the entries."""
    starts = matrix.indptr[rows.start : rows.stop + 1]
    entries, shape = slice(starts[0], starts[-1]), (len(starts) - 1, matrix.shape[1])
    return csr_array((matrix.data[entries], matrix.indices[entries], starts - starts[0]), shape=shape)


def shared_product(left: Sparse, right: Sparse) -> Sparse:
    """`left @ right`, with the rows shared out among threads by their numbers of entries."""
    cuts = np.searchsorted(left.indptr, np.linspace(0, left.nnz, THREADS + 1)[1:-1])
    spans = [slice(*ends) for ends in pairwise([0, *cuts, left.shape[0]])]
    return vstack(side_by_side(lambda rows: row_span(left, rows) @ right, spans), format="csr")


def blocks(length: int, numbers_each: int) -> list[slice]:
    """Cut a range into slices that each need about BLOCK_SIZE numbers."""
    step = max(1, BLOCK_SIZE // max(numbers_each, 1))
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]
