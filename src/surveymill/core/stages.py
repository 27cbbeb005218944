"""The values that pass between the stages of a survey or an index.

Each stage takes the frozen result of the one before, so none can be run too early:

    validate(db, spec, inputs, wave, gate) -> Validated
    Validated.impute(gate)                 -> Validated
    Validated.weight(gate)                 -> Weighted
    Weighted.aggregate()                   -> variance jobs
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from surveymill.core.columns import Table
from surveymill.core.database import Database, Relation
from surveymill.core.results import Row, TableKey
from surveymill.core.rules import Gate, Rule
from surveymill.core.threads import side_by_side

NodeTree = dict[str, tuple[str | None, str]]  # each node's parent and label
NodeKey = tuple[str, str]  # the name of a tree, and a code in it
CodeLabels = dict[str, dict[str, str]]  # for each column, its codes in order with their labels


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
    # Whether it is one figure about all those categories, and so as sensitive as the smallest.
    joins_terms: bool = False


@dataclass(frozen=True)
class Description:
    """How the figures of an estimate are to be read."""

    title: str
    term_heading: str | None = None
    is_share: bool = False
    terms_add_to_one: bool = False
    has_own_units: bool = False  # whether each term is in units of its own, as coefficients are
    is_test: bool = False
    term_columns: tuple[str, ...] = ()  # the columns whose codes make up its terms


@dataclass(frozen=True)
class Descriptions:
    """The words for all that a spec estimates."""

    estimates: Mapping[str, Description] = field(default_factory=dict)
    adjustments: Sequence[str] = ()  # a sentence for each step after the design weights
    index: Sequence[str] = ()  # sentences on its sources, formulas and missing prices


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


@dataclass(frozen=True)
class ReviewTable:
    """A table of the review page. Its first column names a unit or a node, and may hold respondents' data."""

    title: str
    note: str
    columns: Sequence[str]
    lines: Sequence[Sequence[str | float | None]]
    depths: Sequence[int] = ()  # how far in each line is set


class VarianceJob(Protocol):
    """It pickles and needs no database, so any machine can run any of its parts."""

    @property
    def label(self) -> str: ...

    @property
    def parts(self) -> int:
        """How many independent pieces the work has. It never depends on the number of workers."""

    def run(self, part: int) -> Any: ...

    def finish(self, results: Sequence[Any]) -> list[Row]:
        """Turn the results of all the parts, in order, into rows."""


def run_here(job: VarianceJob) -> list[Row]:
    return job.finish(side_by_side(job.run, range(job.parts)))


class Summary(Protocol):
    """What a large file comes down to. It needs that file alone, so it can be made apart, and kept."""

    @property
    def settings(self) -> object:
        """All that it depends on, besides the file."""

    def sql(self, table: Table) -> str: ...


class StateStore(Protocol):
    """Where a survey's releases leave what the next can go on from. It is a cache, which `verify` ignores."""

    def digest(self, sources: Sequence[Any], settings: object) -> str:
        """It differs if the content of a source does, or the settings."""

    def load(self) -> Mapping[str, Any] | None: ...

    def save(self, arrays: Mapping[str, Any]) -> None: ...


@dataclass(frozen=True)
class Scope:
    """The earlier waves that get rows too."""

    open_waves: bool = True  # those that a release may still revise
    first: str | None = None  # an index's, from this one on


class Validated(Protocol):
    """Input that has met its rules."""

    def impute(self, require: Gate) -> "Validated": ...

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
    def contributors(self, table: TableKey, wave: str, company: Sequence[str]) -> list[Relation]:
        """What each company adds to each cell of an estimate, for the disclosure rules.

        There is a relation for each column that a company can dominate, the main one first, and none if the
        estimate is not one of these. The columns are `codes` (a list of the domain's codes, in order), `term`
        (a proportion's category, else empty), `company`, `rows`, `value`, `weighted_value`, and
        `reported`, which changes when a return does. With no `company` columns,
        a company is a unit (for an index, a PSU).
        """

    def release_rules(self) -> list[Rule]:
        """Limits that stop a release. A preview only warns of them."""
        return []

    def layout(self, table: TableKey, wave: str) -> TableLayout | None:
        """None for an index, whose cells add up along `trees`."""
        return None

    def trees(self) -> dict[str, NodeTree]:
        """Each classification's nodes from the top down, with their parents and labels as they last stood."""
        return {}

    def node_links(self, wave: str) -> list[tuple[NodeKey, list[NodeKey]]]:
        """Besides parents, the nodes that follow from others: a cell in two trees, and a ratio."""
        return []

    def public_nodes(self, wave: str) -> set[NodeKey]:
        """The nodes whose level was supplied, and so holds no respondent's data."""
        return set()

    def index_methods(self) -> list[str]:
        return []

    def labels(self) -> CodeLabels:
        return {}

    def levels(self, wave: str, reference: Sequence[str] = ()) -> dict[NodeKey, float]:
        """An index's levels in a wave, by classification and node. The base or `reference` is 100."""
        return {}

    def treated_values(self) -> str | None:
        """A query for every value that was imputed or winsorised, with how."""
        return None

    def evidence(self, headline: Sequence[Row]) -> list[ReviewTable]:
        """What lies behind a figure, for its reviewers. `headline` has its estimate's rows, itself first."""
        return []

    def unit_weights(self) -> str | None:
        """A query for every row's weight, step by step, unless the input already holds the weights."""
        return None
