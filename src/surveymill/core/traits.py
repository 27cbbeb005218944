"""What a statistic or an index tells of itself, so that publication need not know any by name."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

NodeTree = dict[str, tuple[str | None, str]]  # each node's parent and label


class Amount(NamedTuple):
    """What is added up over units. Tables that add up the same amount are margins of one another."""

    kind: Literal["column", "count", "poor", "expression"]
    of: str = ""  # a column, as its file names it


COUNT = Amount("count")


class Summed(NamedTuple):
    amount: Amount
    is_base: bool = False  # whether the figure is divided by this sum


@dataclass(frozen=True)
class DisclosureTraits:
    """What a reader could learn of respondents from a statistic."""

    sums: tuple[Summed, ...] = ()
    # Whether each company has a share of the figure. None has a share of a median or a slope.
    has_shares: bool = False
    # Whether a company can dominate any column that it reads, such as a denominator.
    shares_every_column: bool = False
    # Whether the figure gives its sums exactly, and does not merely depend on them.
    is_exact: bool = True
    # The column whose categories are its terms, if each unit belongs to one term.
    term_column: str | None = None


@dataclass(frozen=True)
class Description:
    """How the figures of an estimate are to be read."""

    title: str
    term_heading: str | None = None
    is_share: bool = False
    terms_add_to_one: bool = False
    has_own_units: bool = False  # whether each term is in units of its own, as coefficients are


@dataclass(frozen=True)
class Descriptions:
    """The words for all that a spec estimates."""

    estimates: Mapping[str, Description] = field(default_factory=dict)
    adjustments: Sequence[str] = ()  # a sentence for each step after the design weights
    index: tuple[str, str] = ("", "")  # its formula, and what becomes of a missing price
