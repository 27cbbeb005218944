"""The items' unit values as arrays: filter them, and compare the waves of each cell."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, blocks
from surveymill.index.formulas import Formula, Term, one
from surveymill.index.geks import geks_steps
from surveymill.index.measured import MeasuredCells, latest_before
from surveymill.spec import Index
from surveymill.spec.index import Transactions


@dataclass(frozen=True)
class Sales:
    """An entry for each item and wave with a sale, in the order of the cells and their items."""

    item: Ints
    t: Ints
    price: Floats
    quantity: Floats
    first_items: Ints  # of each cell, and then the number of items
    waves: int

    @classmethod
    def of(cls, spent: Sparse, quantity: Sparse, first_items: Ints) -> "Sales":
        item = np.repeat(np.arange(spent.shape[0], dtype=np.int32), np.diff(spent.indptr))
        return cls(
            item, spent.indices, spent.data / quantity.data, quantity.data, first_items, spent.shape[1]
        )

    def take(self, kept: Flags) -> "Sales":
        return Sales(
            self.item[kept], self.t[kept], self.price[kept], self.quantity[kept], self.first_items, self.waves
        )

    def filtered(self, limits: Transactions) -> dict[str, Flags]:
        """What each filter drops, after de Haan and van der Grient (2011).

        A unit value is judged by the item's last one. A return to the one before a dropped one is kept.
        """
        outlying, dumped = np.zeros((2, len(self.t)), dtype=bool)
        if not (limits.min_ratio or limits.max_ratio or limits.dump_price_ratio):
            return {}
        last, last_kept = np.full((2, self.first_items[-1]), -1)
        for t in range(self.waves):
            now = np.flatnonzero(self.t == t)
            item = self.item[now]
            before = np.where(last[item] < 0, now, [last[item], last_kept[item]])
            price, quantity = self.price[now] / self.price[before], self.quantity[now] / self.quantity[before]
            falls = (price <= (limits.dump_price_ratio or 0)) & (
                quantity <= (limits.dump_quantity_ratio or 0)
            )
            dumped[now] = falls.all(axis=0)
            beyond = (price < (limits.min_ratio or 0)) | (price > (limits.max_ratio or np.inf))
            outlying[now] = beyond.all(axis=0) & ~dumped[now]
            last[item], last_kept[item] = now, np.where(outlying[now] | dumped[now], last_kept[item], now)
        return {"dumped": dumped, "outlying": outlying}

    def matched_sums(self, cells: Ints, earlier: Term, later: Term) -> Floats:
        """See `MatchedSums`. With zeros for the waves that lack an item, each is a product of matrices."""
        sums = np.zeros((len(cells), self.waves, self.waves))
        for total, first, end in zip(sums, self.first_items[cells], self.first_items[cells + 1], strict=True):
            for block in blocks(end - first, 8 * self.waves):
                ends = np.array([first + block.start, first + block.stop], dtype=self.item.dtype)
                own = slice(*self.item.searchsorted(ends))
                places = (self.item[own] - ends[0]) * self.waves + self.t[own]
                left, right = np.zeros((2, block.stop - block.start, self.waves))
                left.ravel()[places] = earlier(self.price[own], self.quantity[own])
                right.ravel()[places] = later(self.price[own], self.quantity[own])
                total += left.T @ right
        return sums

    def compared(self, cells: Ints, formula: Formula, index: Index, since: int, first: int) -> MeasuredCells:
        """Some cells that take a formula from the wave `since`. `first` is the first wave with a file."""
        with np.errstate(all="ignore"):
            logs, matched = (
                formula.compare(partial(self.matched_sums, cells)),
                self.matched_sums(cells, one, one),
            )
            sold = np.diagonal(matched, axis1=1, axis2=2) > 0
            anchor = latest_before(sold)
            rows, waves = np.ogrid[: len(cells), : self.waves]
            if formula.is_multilateral:
                steps = geks_steps(logs, anchor, first, index)
            else:
                if not index.chained:
                    base = np.argmax(sold & (waves >= since), axis=1)[:, None]
                    anchor = np.where((waves > base) & (base >= since), base, -1)
                steps = np.where(anchor >= 0, logs[rows, anchor, waves], np.nan)
        prices = np.where(np.isnan(steps), 0, matched[rows, anchor, waves]).astype(int)
        prices[:, 0] = matched[:, 0, 0]
        return MeasuredCells(np.exp(steps).T, np.maximum(anchor, 0).T, prices.T)
