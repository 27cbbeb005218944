"""The elementary indexes: move each cell from wave to wave, imputing the missing prices as it goes.

Take two items of equal weight, whose relatives are (1, 1), (1.1, missing) and (1.2, 1.3). In the second wave
the cell moves by 1.1, and the missing relative is held at 1.1. In the third it moves by 2.5 / 2.2.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, sparse
from surveymill.index.autodiff import Values, add_up, combine, exp, log, plain, stack, take
from surveymill.index.formulas import Amounts
from surveymill.index.imputation import Donors
from surveymill.index.sums import Sums


@dataclass(frozen=True)
class WaveStep:
    """The cells after one wave. Every array has a column for each replicate."""

    level: Values  # the long-term relative
    priced: Flags  # whether the cell had a price to compare
    imputed: Values  # the movement of the cell's missing prices
    groups: Ints  # the imputation groups that are held: priced in this wave, or imputed up to it
    held: Amounts  # their sums at this wave's prices


def walk(
    sums: Sums, totals: Callable[[int], Amounts], fallback: Sequence[Floats] | None = None
) -> Iterator[WaveStep]:
    """A step for each wave from the base. `totals` gives the sums of a wave's imputation groups.

    `fallback` has each wave's imputed movements, for a replicate that keeps no price at all in a wave.
    """
    groups, formula, held = sums.groups, sums.formula, totals(0)
    ones = np.ones((sums.cells, plain(held[0]).shape[1]))
    step = WaveStep(ones, ones > 0, ones, np.arange(sums.starts[1]), held)
    links = _LinkFactors(sums, ones.shape[1])
    at_link: Values = ones
    yield step
    for t in range(1, sums.now + 1):
        tree, cell = sums.hierarchy.tree(t), groups.cell[step.groups]
        at_link = step.level if tree.since == t - 1 else at_link
        fresh, reported = np.arange(sums.starts[t], sums.starts[t + 1]), totals(t)
        compared = groups.continues[step.groups] & (groups.last_t[step.groups] == t)
        missing = ~compared & (groups.last_t[step.groups] >= t)
        linked = links.applied(reported, fresh)
        now = [add_up(one, groups.cell[fresh], groups.matched[fresh], sums.cells) for one in linked]
        before = [add_up(one, cell, compared, sums.cells) for one in step.held]
        priced = plain(before[0]) > 0
        own = formula.index(now, before, ~priced)
        unpriced = add_up(step.held[0], cell, missing, sums.cells) + ~priced * 1.0
        blend = partial(formula.blend, own, share=unpriced / (before[0] + unpriced))
        donors = Donors(tree, step.level, at_link, priced, fallback[t] if fallback else 1.0)
        imputed, movement = sums.missing_prices.movements(own, donors, blend)
        links.advance(t, imputed)
        kept = np.flatnonzero(missing)
        carried = formula.moved([take(one, kept) for one in step.held], take(imputed, cell[kept]))
        held = [stack(parts) for parts in zip(carried, links.applied(reported, fresh), strict=True)]
        step = WaveStep(step.level * movement, priced, imputed, np.append(step.groups[kept], fresh), held)
        yield step


class _LinkFactors:
    """The imputed movement that stays in the relatives of each series with an imputed link.

    `logs` is those series × replicates, with a last row of zeros for all the other series.
    """

    def __init__(self, sums: Sums, replicates: int) -> None:
        self.sums, self.series = sums, np.unique(sums.links.series)
        self.logs: Values = np.zeros((len(self.series) + 1, replicates))

    def applied(self, amounts: Amounts, groups: Ints) -> Amounts:
        series = self.sums.groups.linked_series[groups]
        if (series < 0).all():
            return amounts
        rows = np.where(series < 0, len(self.series), np.searchsorted(self.series, series))
        return self.sums.formula.moved(amounts, exp(take(self.logs, rows)))

    def advance(self, t: int, imputed: Values) -> None:
        links = self.sums.links.take((self.sums.links.after_t < t) & (t <= self.sums.links.through_t))
        if len(links.series):
            rows, shape = np.searchsorted(self.series, links.series), (len(self.series) + 1, self.sums.cells)
            self.logs = self.logs + combine(sparse(links.exponent, rows, links.cell, shape), log(imputed))
