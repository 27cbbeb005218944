"""The rules for a missing price. Every array is cells × replicates."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Flags, Floats, summing
from surveymill.index.autodiff import Values, combine, plain, take, where
from surveymill.index.classification import Tree

# From the movement of a cell's missing prices to that of the whole cell.
Blend = Callable[[Values], Values]


@dataclass(frozen=True)
class Donors:
    """The priced cells of a wave, each weighted by its structure weight times its previous level."""

    tree: Tree
    level: Values
    at_link: Values
    priced: Flags
    fallback: "Floats | float"
    follows_parent: bool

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
        if self.follows_parent:
            of_node = self._of_parents(movements, holds)
        else:
            of_node = combine(self.tree.weights, updated * movements) / (before + ~holds * 1.0)
        absent = (self.tree.node_of_cell < 0)[:, None]
        result: Values = np.where(wanted & absent, 1.0, 0.0)
        wanted = wanted & ~absent
        for ancestor in self.tree.ancestors:
            if (found := wanted & holds[ancestor]).any():
                result = result + take(of_node, ancestor) * (found * 1.0)
                wanted = wanted & ~found
        return result + wanted * self.fallback

    def _of_parents(self, movements: Values, holds: Flags) -> Values:
        """From the bottom up, the mean movement of the children that hold a price, at their whole weights."""
        weight = combine(self.tree.weights, self.level / self.at_link) * (holds * 1.0)
        of_node = combine(summing(self.tree.node_of_cell, len(holds)), movements)
        for to_parents in self.tree.generations:
            total = combine(to_parents, weight)
            of_node = of_node + combine(to_parents, weight * of_node) / (total + (plain(total) == 0) * 1.0)
        return of_node


class MissingPriceRule(ABC):
    words: str  # they follow "A missing price"
    always_borrows = False  # whether a cell that has prices takes a movement from others too
    stands_still = False  # whether a cell without any price does
    omits = False  # whether a cell compares only its priced items, each with its base price

    @abstractmethod
    def movements(self, own: Values, donors: Donors, blend: Blend) -> tuple[Values, Values]:
        """Those of the missing prices and of the whole cell, from that of its compared prices."""


class FromCell(MissingPriceRule):
    words = "moves with the other prices of its group"

    def movements(self, own: Values, donors: Donors, blend: Blend) -> tuple[Values, Values]:
        return (movement := donors.filled(own)), movement


class FromParent(MissingPriceRule):
    words = "moves with the prices of the group above its own"
    always_borrows = True

    def movements(self, own: Values, donors: Donors, blend: Blend) -> tuple[Values, Values]:
        return (imputed := donors.movement(own, np.ones_like(donors.priced))), blend(imputed)


class CarryForward(MissingPriceRule):
    """A cell without any price is not carried forward, which would publish "no change" on no evidence."""

    words = "is carried forward"

    def movements(self, own: Values, donors: Donors, blend: Blend) -> tuple[Values, Values]:
        movement = donors.filled(blend(np.ones(donors.priced.shape)))
        return movement * (~donors.priced * 1.0) + donors.priced * 1.0, movement


class StandStill(MissingPriceRule):
    """For a cell that is priced only now and then, as a tariff may be."""

    words = "is carried forward, even if no price of its group is collected"
    stands_still = True

    def movements(self, own: Values, donors: Donors, blend: Blend) -> tuple[Values, Values]:
        return (still := np.ones(donors.priced.shape)), blend(still)


class Omit(FromCell):
    words = "is left out"
    omits = True


@dataclass(frozen=True)
class RuleByCell(MissingPriceRule):
    rules: Sequence[MissingPriceRule]
    cells: Sequence[Flags]

    def movements(self, own: Values, donors: Donors, blend: Blend) -> tuple[Values, Values]:
        imputed, whole = own, own
        for rule, cells in zip(self.rules, self.cells, strict=True):
            its_imputed, its_whole = rule.movements(own, donors, blend)
            imputed, whole = where(cells, its_imputed, imputed), where(cells, its_whole, whole)
        return imputed, whole


MISSING_PRICE_RULES = {
    "cell": FromCell(),
    "parent": FromParent(),
    "carry-forward": CarryForward(),
    "omit": Omit(),
}
RULES_OF_A_CELL = MISSING_PRICE_RULES | {"carry-forward": StandStill()}
