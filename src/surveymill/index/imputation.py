"""The rules for a missing price. Every array is cells × replicates."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from surveymill.core.arrays import Flags, Floats
from surveymill.index.autodiff import Values, combine, plain, take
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


class MissingPriceRule(ABC):
    words: str  # they follow "A missing price"
    always_borrows = False  # whether a cell that has prices takes a movement from others too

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


MISSING_PRICE_RULES = {"cell": FromCell(), "parent": FromParent(), "carry-forward": CarryForward()}
