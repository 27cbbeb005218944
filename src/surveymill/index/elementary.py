"""Move each cell from wave to wave, imputing the missing prices as it goes."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surveymill.core.arrays import Flags, Floats, Ints, sparse
from surveymill.index.autodiff import Values, add_up, combine, exp, log, plain, stack, take
from surveymill.index.sums import Sums
from surveymill.index.trees import Tree


class Amounts(NamedTuple):
    """Of lots or cells: Σ v r for a Laspeyres index; Σ v, with Σ v log r, for a geometric one."""

    size: Values
    logs: "Values | None" = None

    def each(self, change: Callable[[Values], Values]) -> "Amounts":
        return Amounts(change(self.size), None if self.logs is None else change(self.logs))

    def take(self, rows: Ints) -> "Amounts":
        return self.each(lambda values: take(values, rows))

    def by_cell(self, cell: Ints, chosen: Flags, cells: int) -> "Amounts":
        return self.each(lambda values: add_up(values, cell, chosen, cells))

    def moved(self, factor: Values) -> "Amounts":
        """With every relative multiplied by a factor."""
        if self.logs is None:
            return Amounts(self.size * factor)
        return Amounts(self.size, self.logs + self.size * log(factor))

    def then(self, other: "Amounts") -> "Amounts":
        logs = None if self.logs is None or other.logs is None else stack([self.logs, other.logs])
        return Amounts(stack([self.size, other.size]), logs)

    def over(self, before: "Amounts", empty: Flags) -> Values:
        """The index of these relatives on earlier ones of the same items; 1 where there are none."""
        if self.logs is None or before.logs is None:
            return (self.size + empty * 1.0) / (before.size + empty * 1.0)
        return exp((self.logs - before.logs) / (before.size + empty * 1.0))


@dataclass(frozen=True)
class Step:
    """The cells after one wave. Every array has a column for each replicate."""

    level: Values  # the long-term relative
    priced: Flags  # whether the cell had a price to compare
    imputed: Values  # the movement of the cell's missing prices
    lots: Ints  # those that are held: priced in this wave, or imputed up to it
    held: Amounts  # their amounts at this wave's prices


Totals = Callable[[int], Sequence[Values]]


def walk(sums: Sums, totals: Totals, fallback: Sequence[Floats] | None = None) -> Iterator[Step]:
    """A step for each wave from the base. `totals` gives the amounts of a wave's lots.

    `fallback` has each wave's imputed movements, for a replicate that keeps no price at all in a wave.
    """
    lots, held = sums.lots, Amounts(*totals(0))
    ones = np.ones((sums.cells, plain(held.size).shape[1]))
    step = Step(ones, ones > 0, ones, np.arange(sums.starts[1]), held)
    strands = _Strands(sums, ones.shape[1])
    at_link: Values = ones
    yield step
    for t in range(1, sums.now + 1):
        tree = sums.hierarchy.tree(t)
        at_link = step.level if tree.since == t - 1 else at_link
        fresh, reported = np.arange(sums.starts[t], sums.starts[t + 1]), Amounts(*totals(t))
        compared = lots.continues[step.lots] & (lots.last_t[step.lots] == t)
        missing = ~compared & (lots.last_t[step.lots] >= t)

        cell = lots.cell[step.lots]
        now = strands.applied(reported, fresh).by_cell(lots.cell[fresh], lots.matched[fresh], sums.cells)
        before = step.held.by_cell(cell, compared, sums.cells)
        priced = plain(before.size) > 0
        own = now.over(before, ~priced)
        donors = _Donors(tree, step.level, at_link, priced, fallback[t] if fallback else 1.0)
        if sums.missing_prices == "cell":
            imputed = movement = donors.filled(own)
        else:
            unpriced = step.held.by_cell(cell, missing, sums.cells).size
            share = (unpriced + ~priced * 1.0) / (before.size + unpriced + ~priced * 1.0)
            imputed, movement = _apart_from_cell(sums, donors, own, share)

        strands.advance(t, imputed)
        kept = np.flatnonzero(missing)
        held = step.held.take(kept).moved(take(imputed, cell[kept])).then(strands.applied(reported, fresh))
        step = Step(step.level * movement, priced, imputed, np.concatenate([step.lots[kept], fresh]), held)
        yield step


def _apart_from_cell(sums: Sums, donors: "_Donors", own: Values, share: Values) -> tuple[Values, Values]:
    """The movements of the missing prices and of the cell, where the missing `share` goes its own way."""

    def blended(imputed: Values) -> Values:
        if len(sums.amounts) == 1:
            return own + share * (imputed - own)
        return own * exp(share * log(imputed / own))

    if sums.missing_prices == "parent":
        imputed = donors.movement(own, np.ones_like(donors.priced))
        return imputed, blended(imputed)
    # A cell without any price is not carried forward, which would publish "no change" on no evidence.
    movement = donors.filled(blended(np.ones(donors.priced.shape)))
    return movement * (~donors.priced * 1.0) + donors.priced * 1.0, movement


@dataclass(frozen=True)
class _Donors:
    """The priced cells of a wave, each weighted by its structure weight times its previous level."""

    tree: Tree
    level: Values
    at_link: Values
    priced: Flags
    fallback: "Floats | float"

    def filled(self, movements: Values) -> Values:
        """The movements, with those of the unpriced cells taken from their ancestors."""
        if (self.priced | (self.tree.node_of_cell < 0)[:, None]).all():
            return movements
        return movements * (self.priced * 1.0) + self.movement(movements, ~self.priced)

    def movement(self, movements: Values, wanted: Flags) -> Values:
        """For each wanted cell, that of the priced cells under its nearest ancestor with any; else zero.

        A cell that is not in the tree stands still.
        """
        updated = self.level / self.at_link * (self.priced * 1.0)
        before = combine(self.tree.weights, updated)
        holds = plain(before) > 0
        of_node = combine(self.tree.weights, updated * movements) / (before + ~holds * 1.0)
        absent = (self.tree.node_of_cell < 0)[:, None]
        result: Values = np.where(wanted & absent, 1.0, 0.0)
        wanted = wanted & ~absent
        for ancestor in self.tree.ancestors:
            if (found := wanted & holds[ancestor]).any():
                result = result + take(of_node, ancestor) * (found * 1.0)
                wanted = wanted & ~found
        return result + wanted * self.fallback


class _Strands:
    """The imputed movement that stays in the relatives of each bridged line. The last strand is the rest."""

    def __init__(self, sums: Sums, columns: int) -> None:
        self.sums, self.lines = sums, np.unique(sums.bridges.line)
        self.logs: Values = np.zeros((len(self.lines) + 1, columns))

    def applied(self, amounts: Amounts, lots: Ints) -> Amounts:
        line = self.sums.lots.strand[lots]
        if (line < 0).all():
            return amounts
        return amounts.moved(
            exp(take(self.logs, np.where(line < 0, len(self.lines), np.searchsorted(self.lines, line))))
        )

    def advance(self, t: int, imputed: Values) -> None:
        bridges = self.sums.bridges
        spanning = bridges.take((bridges.after_t < t) & (t <= bridges.through_t))
        if len(spanning.line):
            strand, shape = np.searchsorted(self.lines, spanning.line), (len(self.lines) + 1, self.sums.cells)
            self.logs = self.logs + combine(
                sparse(spanning.exponent, strand, spanning.cell, shape), log(imputed)
            )
