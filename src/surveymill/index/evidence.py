"""Trace an index's change down its tree to the items, for the review page."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from surveymill.core.arrays import Floats
from surveymill.core.database import query
from surveymill.core.stages import ReviewTable
from surveymill.index.calendar import Calendar
from surveymill.index.classification import Hierarchy
from surveymill.index.prices import Relatives

_CHILDREN, _ITEMS, _MOST_LINES = 3, 3, 120


class ItemMove(NamedTuple):
    item: str
    change_pct: float
    share: float  # of its cell's compared prices, in the wave before


def traced_change(
    calendar: Calendar, prices: Relatives | None, hierarchy: Hierarchy, before: Floats, now: Floats
) -> list[ReviewTable]:
    """`before` and `now` are the cells' levels on the last link, in the wave before and in this one."""
    t, tree = calendar.now, hierarchy.tree(calendar.now)
    labels = hierarchy.structures[hierarchy.place(t)].labels
    was, whole = tree.weights @ before, (tree.weights @ before)[tree.nodes[0]]
    points = 100 * (tree.weights @ now - was) / whole
    cell_of = {int(node): cell for cell, node in enumerate(tree.node_of_cell) if node >= 0}
    moves: dict[int, list[ItemMove]] = {}
    for cell, *move in (
        prices.db.rows(query("index/item_moves", **vars(prices), now=t, most=_ITEMS)) if prices else ()
    ):
        moves.setdefault(cell, []).append(ItemMove(*move))

    def trace(node: int, depth: int) -> Iterator[tuple[int, Sequence[str | float]]]:
        code, weight = hierarchy.codes[node], 100 * was[node] / whole
        yield depth, (f"{code} {labels[code]}".strip(), weight, 100 * points[node] / weight, points[node])
        for one in moves.get(cell_of.get(node, -1), []):
            share = weight * one.share
            yield depth + 1, (f"item {one.item}", share, one.change_pct, share * one.change_pct / 100)
        children = np.flatnonzero(tree.parent == node)
        for child in children[np.argsort(-np.abs(points[children]), kind="stable")][:_CHILDREN].tolist():
            yield from trace(child, depth + 1)

    depths, lines = zip(*islice(trace(int(tree.nodes[0]), 0), _MOST_LINES), strict=True)
    note = (
        f"Under each node are the {_CHILDREN} parts that move the whole index most. An item's share is of "
        "its cell's compared prices, which the missing ones follow. It is exact for a Laspeyres index."
    )
    title = f"The change since {calendar.waves[t - 1]}, from the top to the items"
    return [ReviewTable(title, note, ["Node or item", "Weight (%)", "Change (%)", "Points"], lines, depths)]
