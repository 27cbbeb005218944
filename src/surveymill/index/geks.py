"""GEKS in a rolling window (Ivancic, Diewert and Fox 2011), with the splices of Diewert and Fox (2022).

Everything is in logarithms, and NaN stands for a comparison that has no item.
"""

import numpy as np

from surveymill.core.arrays import Floats, Ints
from surveymill.spec import Index


def _mean(values: Floats) -> Floats:
    """Along the second axis, of those that are known."""
    known = ~np.isnan(values)
    return np.asarray(np.where(known, values, 0).sum(axis=1) / known.sum(axis=1))


def _towards(logs: Floats, window: slice, target: Ints, starts: slice) -> Floats:
    """Cells × starts: the index from each start to the cell's target, as the mean of those through each k."""
    to_target = logs[np.arange(len(logs)), window, target]
    return _mean(to_target[:, :, None] - logs[:, window, starts])


def geks_steps(logs: Floats, previous: Ints, first: int, index: Index) -> Floats:
    """Cells × waves: the movement to each wave from `previous`, the cell's last wave with any sale.

    `logs` is cells × waves × waves of bilateral indexes, and the first window starts at the wave `first`.
    """
    (cells, waves), length = previous.shape, index.window
    rows, steps = np.arange(cells), np.full(previous.shape, np.nan)
    levels = np.where(np.isnan(np.diagonal(logs, axis1=1, axis2=2)), np.nan, 0)
    back = {"movement": 1, "half": length // 2, "window": length - 1}.get(index.splice)
    for t in range(first + 1, waves):
        before, now = np.maximum(previous[:, t], 0), np.full(cells, t)
        if t < first + length:
            step = _towards(logs, slice(first, first + length), now, slice(None, t))[rows, before]
        else:
            overlap = slice(t - length + 1, t)
            splices = _towards(logs, slice(overlap.start, t + 1), now, overlap)
            if index.splice_on_published:
                splices += levels[:, overlap] - levels[rows, before, None]
            else:
                splices -= _towards(logs, slice(t - length, t), before, overlap)
            step = _mean(splices)
            if back:  # A cell without sales in that wave has only the other splices.
                step = np.where(np.isnan(splices[:, -back]), step, splices[:, -back])
        steps[:, t] = np.where(previous[:, t] < 0, np.nan, step)
        levels[:, t] += np.nan_to_num(levels[rows, before]) + np.nan_to_num(steps[:, t])
    return steps
