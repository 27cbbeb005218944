"""Sum supplied replicate weights by key as the rows stream past, so that memory does not grow with them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from surveymill.core.arrays import Flags, Floats, Ints, Sparse
from surveymill.core.database import query, select
from surveymill.core.progress import counting
from surveymill.core.threads import ahead
from surveymill.spec import Variance
from surveymill.survey.figures import Figures, Keying
from surveymill.survey.replicates import supplied_columns
from surveymill.survey.variance.streamed_totals import StreamedTotals
from surveymill.survey.wave import WeightedWave

_STILL = 1e-7  # Producers round their replicate weights.
Batch = list[NDArray[Any]]


class _KeyedRows:
    """A query for each row's weight, its key in each table, and its summands there."""

    def __init__(self, wave: WeightedWave, figures: Sequence[Figures]) -> None:
        summands: dict[Keying, dict[str, None]] = {}
        for one in figures:
            summands.setdefault(one.keying, {}).update(dict.fromkeys([*one.summands, one.counter]))
        self.db, self.relation, self.columns = wave.db, str(wave.cells.with_design_weights), ["_d"]
        self._places: dict[tuple[Keying, str], int] = {}
        for keying, own in summands.items():
            key, *names = (self._column(keying, one) for one in ("", *own))
            values = (f"coalesce(({one})::double, 0) as {name}" for one, name in zip(own, names, strict=True))
            parts = {"wave": self.relation, "key_name": key, "summands": ", ".join(values)}
            self.relation = f"({query('survey/keyed_rows', **keying._asdict(), **parts)})"

    def _column(self, keying: Keying, summand: str) -> str:
        self._places[keying, summand] = len(self.columns)
        self.columns.append(f"_summand{len(self.columns)}")
        return self.columns[-1]

    def batches(self, *also: str) -> Iterator[Batch]:
        return self.db.batches(select(self.relation, *self.columns, *also, where="_d > 0"))

    def keys(self, batch: Batch, keying: Keying) -> Ints:
        return batch[self._places[keying, ""]]

    def values(self, batch: Batch, keying: Keying, summand: str) -> Floats:
        return batch[self._places[keying, summand]]


def _by_row(values: Floats, columns: Ints, width: int) -> Sparse:
    return csr_array((values, columns, np.arange(len(values) + 1)), shape=(len(values), width))


def _turned(columns: Batch) -> Floats:
    """Rows × replicates."""
    rows = len(columns[0])
    # Rows of a length that is a power of two would share a few lines of the cache, which is five times
    # slower.
    stacked = np.empty((len(columns), rows + 16), np.result_type(*{one.dtype for one in columns}))[:, :rows]
    return np.ascontiguousarray(np.stack(columns, out=stacked).T, dtype=float)


class _Tally:
    """One summand's totals. Its last row takes what is in no key or pool, as the index -1 does."""

    def __init__(self, figures: Figures, summand: str, replicates: int) -> None:
        self.keying, self.summand, pooling = figures.keying, summand, figures.statistic.pooling
        keys = len(figures.statistic.keys.domain)
        self.width = keys if pooling is None else pooling.shape[1]
        self.pool = np.full(keys + 1, self.width)
        if pooling is None:
            self.pool[:keys] = np.arange(keys)
        else:
            entries = pooling.tocoo()
            self.pool[entries.row] = entries.col
        self.totals = np.zeros((self.width + 1, replicates))

    def add(self, keys: Ints, values: Floats, weights: Floats) -> None:
        pools = self.pool[keys]
        if self.width > len(keys):  # A product over all the pools would be mostly zeros.
            used, pools = np.unique(pools, return_inverse=True)
            self.totals[used] += _by_row(values, pools, len(used)).T @ weights
        else:
            self.totals += _by_row(values, pools, self.width + 1).T @ weights


class _Patterns:
    """The range, in each key, of two averages of a row's replicate factors. A PSU's rows have the same."""

    def __init__(self, keys: int) -> None:
        self.low, self.high = np.full((2, keys + 1), np.inf), np.full((2, keys + 1), -np.inf)

    def add(self, keys: Ints, averages: Floats) -> None:
        for low, high, values in zip(self.low, self.high, averages, strict=True):
            np.minimum.at(low, keys, values)
            np.maximum.at(high, keys, values)


def _moves_as_one(figures: Figures, patterns: _Patterns) -> Flags:
    low, high = (
        np.full((2, len(figures.domains) + 1), np.inf),
        np.full((2, len(figures.domains) + 1), -np.inf),
    )
    for side in range(2):
        np.minimum.at(low[side], figures.statistic.keys.domain, patterns.low[side, :-1])
        np.maximum.at(high[side], figures.statistic.keys.domain, patterns.high[side, :-1])
    return np.asarray(np.isclose(low, high).all(axis=0) & ~np.isclose(low, 1).all(axis=0))[:-1]


def _may_be_still(figures: Figures, totals: list[Floats], moves_as_one: Flags) -> bool:
    """Whether a figure may have no variance, and no reason for that yet.

    A few replicates show most to move.
    """
    moved = figures.statistic.deviations(np.stack([one[:, :4] for one in totals]))
    size = 1 if figures.statistic.has_pivot else np.abs(figures.estimate)[:, None]
    is_still = ~(np.abs(moved) > _STILL * size).any(axis=1) & ~np.isnan(figures.estimate)
    is_explained = (figures.n == 1) | (moves_as_one[figures.domain_of_figure] & (not figures.is_total))
    return bool((is_still & ~is_explained).any())


def _scatter(wave: WeightedWave, figures: Figures) -> Floats:
    statistic, keys = figures.statistic, len(figures.statistic.keys.domain)
    if len(statistic.totals) != len(figures.summands):
        return np.full(len(figures.n), np.inf)
    if figures.summands == [figures.counter]:  # The rows of a key differ only in their weights.
        return np.asarray(
            abs(statistic.linearise([_by_row(statistic.totals[0], np.arange(keys), keys)])).sum(axis=0)
        )
    rows, scatter = _KeyedRows(wave, [figures]), np.zeros(len(figures.n))
    for batch in rows.batches():
        key = rows.keys(batch, figures.keying)
        values = (rows.values(batch, figures.keying, one) * batch[0] * (key >= 0) for one in figures.summands)
        scatter += abs(statistic.linearise([_by_row(one, np.maximum(key, 0), keys) for one in values])).sum(
            axis=0
        )
    return scatter


def stream(wave: WeightedWave, variance: Variance, figures: Sequence[Figures]) -> StreamedTotals:
    columns, rows = supplied_columns(wave.cells, variance), _KeyedRows(wave, figures)
    tallies: dict[tuple[Keying, str, int], _Tally] = {}
    for one in figures:
        for summand in one.summands:
            if (key := (one.keying, summand, id(one.statistic.pooling))) not in tallies:
                tallies[key] = _Tally(one, summand, len(columns))
    patterns = {(one.keying, one.counter): _Patterns(len(one.statistic.keys.domain)) for one in figures}
    mixture = np.random.default_rng(0).dirichlet(np.ones(len(columns)), 2)

    weights = [
        f"coalesce({column.stored if column.is_integer else column.number()}, 0)" for column in columns
    ]
    with counting("Replicate weights", wave.db.count(wave.table.relation)) as advance:
        for batch in ahead(rows.batches(*weights)):
            d, replicated = batch[0], _turned(batch[-len(columns) :])
            for tally in tallies.values():
                values = rows.values(batch, tally.keying, tally.summand)
                tally.add(
                    rows.keys(batch, tally.keying), values * d if variance.factors else values, replicated
                )
            averages = np.einsum("ar,nr->an", mixture, replicated) / (1 if variance.factors else d)
            for (keying, counter), ranges in patterns.items():
                ranges.add(
                    np.where(rows.values(batch, keying, counter), rows.keys(batch, keying), -1), averages
                )
            advance(len(d))

    found = StreamedTotals({}, {}, {})
    for one in figures:
        own = [
            tallies[one.keying, summand, id(one.statistic.pooling)].totals[:-1] for summand in one.summands
        ]
        found.totals[one.table] = own
        found.moves_as_one[one.table] = as_one = _moves_as_one(one, patterns[one.keying, one.counter])
        is_wanted = _may_be_still(one, own, as_one)
        found.scatter[one.table] = _scatter(wave, one) if is_wanted else np.full(len(one.n), np.inf)
    return found
