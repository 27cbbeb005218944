"""The values that pass between the stages of a survey or an index.

Each stage takes the frozen result of the one before, so none can be run too early:

    validate(db, spec, inputs, wave, gate) -> Validated
    Validated.weight(gate)                 -> Weighted
    Weighted.aggregate()                   -> variance jobs
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from surveymill.core.database import Database, Relation
from surveymill.core.jobs import VarianceJob
from surveymill.core.rules import Gate
from surveymill.core.traits import DisclosureTraits, NodeTree


@dataclass(frozen=True)
class Diagnostics:
    """`summary` holds whole-sample figures, fit to publish. `detail` holds tables that stay internal."""

    summary: dict[str, float] = field(default_factory=dict)
    detail: dict[str, list[dict[str, Any]]] = field(default_factory=dict)


@dataclass(frozen=True)
class TableLayout:
    """How an estimate divides the units of one wave. Columns are named as their file names them."""

    traits: DisclosureTraits
    by: tuple[str, ...]
    where: str


class Validated(Protocol):
    """Input that has met its rules."""

    def weight(self, require: Gate) -> "Weighted": ...


class Weighted(ABC):
    """Units with their final weights, in a database."""

    @property
    @abstractmethod
    def db(self) -> Database: ...

    @abstractmethod
    def diagnostics(self) -> Diagnostics: ...

    @abstractmethod
    def aggregate(self) -> list[VarianceJob]: ...

    @abstractmethod
    def contributors(self, name: str, wave: str, company: Sequence[str]) -> list[Relation]:
        """What each company adds to each cell of an estimate, for the disclosure rules.

        There is a relation for each column that a company can dominate, the main one first, and none if the
        estimate is not one of these. The columns are `codes` (a list of the domain's codes, in order), `term`
        (a proportion's category, else empty), `company`, `rows`, `value` and `weighted_value`. With no
        `company` columns, a company is a unit (for an index, a PSU).
        """

    def layout(self, name: str, wave: str) -> TableLayout | None:
        """None for an index, whose cells add up along `trees`."""
        return None

    def trees(self) -> dict[str, NodeTree]:
        """Each classification's nodes from the top down, with their parents and labels as they last stood."""
        return {}

    def levels(self, wave: str, reference: Sequence[str] = ()) -> dict[tuple[str, str], float]:
        """An index's levels in a wave, by classification and node. The base or `reference` is 100."""
        return {}

    def unit_weights(self) -> str | None:
        """A query for every row's weight, step by step, unless the input already holds the weights."""
        return None
