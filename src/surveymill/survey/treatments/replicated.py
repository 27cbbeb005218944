"""How a variable's treated values depend on the sample, as arrays that a variance job can carry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from surveymill.core.arrays import Flags, Floats, Ints, Sparse, summing


@dataclass(frozen=True)
class Links:
    """An imputed value is a known one times a chain of links, each a ratio Σ v y / Σ v u over returns.

    A unit that last returned in January is imputed in March by the chain F(February) × F(March). The
    units here are those of every wave that a link draws on.
    """

    unit_keys: Ints  # ascending
    design_weight: Floats
    numerators: Sparse  # units × links: each return's share of Σ v y
    denominators: Sparse  # likewise, of Σ v u, with its entries in the same places
    powers: Sparse  # chains × links: 1, or -1 where a chain runs backwards
    spread: Floats  # of each chain: the variance of a true value about the imputed one, over the imputed one
    origin: Ints  # of each chain. A unit's chains of one origin are parts of one another.
    rests_on_one: Flags  # whether any link of each chain has a single return

    @cached_property
    def residuals(self) -> Sparse:
        """Units × links: the derivative of the log of a link by a unit's multiplier."""
        return csr_array(
            (self.numerators.data - self.denominators.data, self.numerators.indices, self.numerators.indptr),
            self.numerators.shape,
        )


@dataclass(frozen=True)
class Imputed:
    """The imputation of one wave. Its arrays have an entry for each unit of that wave's design."""

    links: Links | None  # None for donors, whose values are taken as they are
    chain: Ints  # -1 for a unit that is not imputed
    value: Floats
    key: Ints

    @cached_property
    def to_links_units(self) -> Sparse:
        """Their units × this wave's."""
        assert self.links
        keys = self.links.unit_keys
        place = np.minimum(np.searchsorted(keys, self.key), len(keys) - 1)
        return summing(np.where(keys[place] == self.key, place, -1), len(keys))

    @cached_property
    def _shares(self) -> list[Sparse]:
        assert self.links
        return [
            (part.T @ self.to_links_units).tocsr()
            for part in (self.links.numerators, self.links.denominators)
        ]

    def factors(self, multipliers: Floats) -> Floats:
        """Impute afresh (Rao and Shao 1992): units × replicates of the new value over the full sample's.

        A replicate that keeps none of a link's returns keeps the link as it was.
        """
        if not self.links:
            return np.ones_like(multipliers)
        above, below = (1 + shares @ (multipliers - 1) for shares in self._shares)
        moved = np.divide(above, below, out=np.ones_like(above), where=np.abs(below) > 1e-9)
        powers, factors = self.links.powers.tocoo(), np.ones((len(self.links.spread) + 1, moved.shape[1]))
        with np.errstate(divide="ignore"):
            steps = moved[powers.col] ** powers.data[:, None]
        np.multiply.at(factors, powers.row, np.where(np.isfinite(steps), steps, 1))
        return factors[self.chain]


@dataclass(frozen=True)
class Winsorised:
    """The winsorisation of one wave, likewise by unit. A unit with no value has the group -1."""

    untreated: Floats
    treated: Floats
    auxiliary: Floats
    design_weight: Floats
    weight: Floats
    limit: Floats
    group: Ints
    cell: Ints  # its weighting cell

    def factors(self, imputed: Floats, multipliers: Floats, cell_factors: Floats | None) -> Floats:
        """Repeat sql/survey/treatments/cutoffs.sql. A unit's own weight is taken before its multiplier."""
        d, x, y = self.design_weight[:, None], self.auxiliary[:, None], self.untreated[:, None] * imputed
        w = d if cell_factors is None else d * cell_factors[self.cell]
        eligible, by_group = (d > 1) & (w > 1), summing(self.group, self.group.max() + 2)
        above, below = (by_group @ (multipliers * d * eligible * values) for values in (y, x))
        with np.errstate(all="ignore"):
            cutoff = x * (above / below)[self.group] + self.limit[:, None] / (w - 1)
            values = np.where(eligible & (y > cutoff), cutoff + (y - cutoff) / w, y)
            return np.where(self.treated[:, None] == 0, 1, values / self.treated[:, None])


@dataclass(frozen=True, eq=False)
class Treatment:
    """What was done to one variable in one wave."""

    variable: str
    imputed: Imputed | None = None
    winsorised: Winsorised | None = None

    def factors(self, multipliers: Floats, cell_factors: Floats | None) -> Floats:
        """Units × replicates of each treated value over the full sample's."""
        factors = self.imputed.factors(multipliers) if self.imputed else np.ones_like(multipliers)
        return self.winsorised.factors(factors, multipliers, cell_factors) if self.winsorised else factors
