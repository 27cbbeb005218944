"""The elementary indexes: move each cell from wave to wave, imputing the missing prices as it goes.

Take two items of equal weight, whose relatives are (1, 1), (1.1, missing) and (1.2, 1.3). In the second wave
the cell moves by 1.1, and the missing relative is held at 1.1. In the third it moves by 2.5 / 2.2.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, sparse, summing
from surveymill.index.autodiff import Values, add_up, combine, exp, log, plain, stack, take, where
from surveymill.index.imputation import Donors
from surveymill.index.means import Amounts, MeanOfRelatives
from surveymill.index.state import IndexState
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
    sums: Sums,
    totals: Callable[[int], Amounts],
    fallback: Sequence[Floats] | None = None,
    earlier: "Values | None" = None,
) -> Iterator[WaveStep]:
    """A step for each wave from the base. `totals` gives the sums of a wave's imputation groups.

    `fallback` has each wave's imputed movements, for a replicate that keeps no price at all in a wave.
    `earlier` stands for the values of the sums' state. Before its cut, a step has only its level.
    """
    groups, held = sums.groups, totals(0)
    ones = np.ones((sums.cells, plain(held[0]).shape[1]))
    links, done = (
        _LinkFactors(sums, ones.shape[1]),
        [WaveStep(ones, ones > 0, ones, np.arange(sums.starts[1]), held)],
    )
    if sums.state:
        done = _resumed(sums, sums.state, totals, sums.state.values if earlier is None else earlier, links)
    yield from done
    step, levels = done[-1], {t: one.level for t, one in enumerate(done)}
    at_link = sums.hierarchy.tree(len(done)).at_weights(levels) if sums.state else ones
    for t in range(len(done), sums.now + 1):
        tree, methods, cell = sums.hierarchy.tree(t), sums.methods_in(t), groups.cell[step.groups]
        mean, levels = (
            methods.mean,
            {s: one for s, one in levels.items() if s in sums.anchors} | {t - 1: step.level},
        )
        at_link = tree.at_weights(levels) if t - 1 in sums.hierarchy.links else at_link
        fresh, reported = np.arange(sums.starts[t], sums.starts[t + 1]), totals(t)
        compared = groups.continues[step.groups] & (groups.last_t[step.groups] == t)
        missing = ~compared & (groups.last_t[step.groups] >= t)

        linked = links.applied(mean, reported, fresh)
        now = [add_up(one, groups.cell[fresh], groups.matched[fresh], sums.cells) for one in linked]
        before = [add_up(one, cell, compared, sums.cells) for one in step.held]
        priced = plain(before[0]) > 0
        own = mean.index(now, before, ~priced)
        unpriced = add_up(step.held[0], cell, missing, sums.cells) + ~priced * 1.0
        share = unpriced / (before[0] + unpriced)
        for level, known in (
            *_measured(sums, t, levels),
            *_direct(sums, t, levels, linked, fresh, methods.omits),
        ):
            own, share, priced = where(known, level / step.level, own), share * (~known * 1.0), priced | known

        donors = Donors(
            tree, step.level, at_link, priced, fallback[t] if fallback else 1.0, methods.follows_parent
        )
        imputed, movement = methods.missing_prices.movements(
            own, donors, partial(mean.blend, own, share=share)
        )
        links.advance(t, imputed)
        kept = np.flatnonzero(missing)
        carried = mean.moved([take(one, kept) for one in step.held], take(imputed, cell[kept]), cell[kept])
        held = [stack(parts) for parts in zip(carried, links.applied(mean, reported, fresh), strict=True)]
        rows, moved = np.append(step.groups[kept], fresh), step.level * movement
        for level, known in _direct(sums, t, levels, held, rows, methods.is_direct & ~methods.omits):
            moved = where(known, level, moved)
        step = WaveStep(moved, priced, imputed, rows, held)
        yield step


def _resumed(
    sums: Sums, state: IndexState, totals: Callable[[int], Amounts], values: Values, links: "_LinkFactors"
) -> list[WaveStep]:
    """The steps up to the cut. The only groups of those waves that the sums have are those still held."""
    cut, rows = state.cut, np.arange(sums.starts[state.cut + 1])
    held, spans, ones = sums.groups.take(rows), sums.links, np.ones((sums.cells, 1))
    reached = np.minimum(spans.after_t, cut), np.minimum(spans.through_t, cut)
    place = np.searchsorted(links.series, spans.series)
    links.logs = combine(
        state.imputed(place, len(links.series) + 1, spans.cell, *reached, spans.exponent), values
    )

    # A held group has the links of its series that ended by its own wave, and every imputed movement since.
    linked = np.flatnonzero(held.linked_series >= 0)
    of_series = summing(spans.series, len(sums.psu_cell_of_series))[held.linked_series[linked]].tocoo()
    group, own = linked[of_series.row], spans.take(of_series.col)
    has_ended = own.through_t <= held.t[group]
    group, own = group[has_ended], own.take(has_ended)
    logs = state.imputed(rows, len(rows), held.cell, held.t, np.full(len(rows), cut), np.ones(len(rows)))
    logs = logs + state.imputed(group, len(rows), own.cell, own.after_t, own.through_t, own.exponent)
    reported = [stack(parts) for parts in zip(*map(totals, range(cut + 1)), strict=True)]
    amounts = sums.methods_in(cut + 1).mean.moved(reported, exp(combine(logs, values)), held.cell)
    steps = [
        WaveStep(state.level(values, t), state.priced[t][:, None], ones, rows[:0], []) for t in range(cut + 1)
    ]
    return [*steps[:-1], replace(steps[-1], groups=rows, held=amounts)]


def _measured(sums: Sums, t: int, levels: Mapping[int, Values]) -> Iterator[tuple[Values, Flags]]:
    """The levels that transactions and supplied series give, and the cells that have them."""
    ratio, anchor = sums.measured.ratio[t], sums.measured.anchor[t]
    for wave in np.unique(anchor[~np.isnan(ratio)]).tolist():
        own = ~np.isnan(ratio) & (anchor == wave)
        yield levels[wave] * np.where(own, ratio, 1)[:, None], own[:, None]


def _direct(
    sums: Sums, t: int, levels: Mapping[int, Values], amounts: Amounts, rows: Ints, cells: Flags
) -> Iterator[tuple[Values, Flags]]:
    """The same for some cells whose level is the mean relative of some groups, since their sample began."""
    if cells.any():
        cell = sums.groups.cell[rows]
        totals = [
            add_up(one, cell, sums.groups.is_compared[rows] & cells[cell], sums.cells) for one in amounts
        ]
        known, start = plain(totals[0]) > 0, max(wave for wave in sums.panel_starts if wave < t)
        yield levels[start] * sums.methods_in(t).mean.level(totals, ~known), known


class _LinkFactors:
    """The imputed movement that stays in the relatives of each series with an imputed link.

    `logs` is those series × replicates, with a last row of zeros for all the other series.
    """

    def __init__(self, sums: Sums, replicates: int) -> None:
        self.sums, self.series = sums, np.unique(sums.links.series)
        self.logs: Values = np.zeros((len(self.series) + 1, replicates))

    def applied(self, mean: MeanOfRelatives, amounts: Amounts, groups: Ints) -> Amounts:
        series = self.sums.groups.linked_series[groups]
        if (series < 0).all():
            return amounts
        rows = np.where(series < 0, len(self.series), np.searchsorted(self.series, series))
        return mean.moved(amounts, exp(take(self.logs, rows)), self.sums.groups.cell[groups])

    def advance(self, t: int, imputed: Values) -> None:
        links = self.sums.links.take((self.sums.links.after_t < t) & (t <= self.sums.links.through_t))
        if len(links.series):
            rows, shape = np.searchsorted(self.series, links.series), (len(self.series) + 1, self.sums.cells)
            self.logs = self.logs + combine(sparse(links.exponent, rows, links.cell, shape), log(imputed))
