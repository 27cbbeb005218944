"""What a statistic is: a function of weighted totals, with its linearisation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from surveymill.core.arrays import Floats, Ints, Sparse, sparse, times
from surveymill.core.columns import Column, Table
from surveymill.core.database import Database
from surveymill.core.errors import listed
from surveymill.core.rules import Between, OneOf
from surveymill.core.stages import Amount, Description, DisclosureTraits
from surveymill.inputs.sources import Source
from surveymill.spec import GENERAL_METHODS, Estimate


@dataclass(frozen=True)
class Keys:
    """What totals are broken down by: a domain and, for some statistics, a category or value in it."""

    domain: Ints  # -1 for rows in no domain; keys are sorted by domain, then by category
    domains: int
    n: Ints  # the rows that the statistic uses
    category: NDArray[Any] | None = None
    values: Floats | None = None  # keys × `RequiredTotals.row_values`


class WaveColumns(Protocol):
    """A wave, as a statistic asks for its columns. `key` is the key of the spec that names the column."""

    def column(self, name: str, key: str) -> Column: ...

    def number(self, name: str, key: str) -> str:
        """SQL for a numeric column. It is checked, and a row without it is left out."""

    def coded(self, name: str, key: str) -> Column:
        """A column of codes. A row without it is left out."""

    def crossed(self, names: Sequence[str], key: str) -> Column:
        """Likewise, the joined codes of one column or more."""

    def require(self, name: str, key: str, expect: Between | OneOf, problem: str, remedy: str) -> None:
        """A rule on a column's numbers or codes, in the rows that the estimate takes."""

    def file(self, role: str, path: str) -> tuple[Database, Table]: ...

    def mean(self, number: str) -> float: ...

    def centre(self, number: str) -> str:
        """SQL for a value near the mean of a row's domain."""

    def levels(self, name: str, key: str) -> list[str]:
        """The codes of a column, in order, in the rows that have all the columns asked for so far."""

    def reference_level(self, name: str, key: str) -> str | None:
        """The chosen one, or else the first in the wave that is being estimated. Earlier waves share it."""

    def compared_levels(self, column: Column) -> list[str]:
        """Its codes in all the waves that the estimate compares; none if it compares none."""


@dataclass(frozen=True)
class RequiredTotals:
    """What SQL must sum for a statistic, and how to make the statistic from those sums."""

    summands: list[str]  # SQL for what each row adds, before it is weighted
    build: Callable[[Keys, Floats], "Statistic"]
    category: Column | str | None = None  # codes, or SQL for a number, that split each domain's totals
    whole_population: bool = False  # whether rows outside the domains count too
    srs_summands: list[str] = field(default_factory=list)  # further sums, for the design effect
    is_total: bool = False  # whether it grows with the weights, so that a row left out makes it too small
    row_values: list[str] = field(default_factory=list)  # SQL for numbers that it needs of each row, its key


class TestOutcome(NamedTuple):
    value: float | None
    p_value: float | None
    note: str


def variable_of(estimate: Estimate, wave: WaveColumns) -> str:
    return wave.number(estimate.variable or "", "variable")


def amount_of(estimate: Estimate, wave: WaveColumns, key: str = "variable") -> Amount:
    return Amount("column", wave.column(getattr(estimate, key), key).name)


def second_moments(estimate: Estimate, y: str = "1", x: str = "1") -> list[str]:
    """SQL for 1, y², xy and x², if the estimate asks for a design effect."""
    return ["1", f"{y} * {y}", f"{x} * {y}", f"{x} * {x}"] if estimate.deff else []


def srs_variance(squares: Floats, population: Floats, n: Ints, replace: bool) -> Floats:
    """One for each figure, from terms × domains of Σ w z², where z is the centred linearised value."""
    variance = squares * (population if replace else population - n) / (n - 1)
    return np.asarray(np.where(np.isfinite(variance) & (variance > 0), variance, np.nan).T.ravel())


class Statistic(ABC):
    """The class knows the facts of a statistic. An instance has the totals of one wave, and gives figures.

    Figures run domain by domain, and term by term within a domain.
    """

    name: ClassVar[str]
    title: ClassVar[str]  # a pattern over the estimate's keys
    term_heading: ClassVar[str] = ""  # likewise
    methods: ClassVar[tuple[str, ...]] = GENERAL_METHODS  # the variance methods that suit it
    if_incomplete: ClassVar[str] = ""  # the remedy, if it cannot leave out a row with a missing value
    is_share: ClassVar[bool] = False
    terms_add_to_one: ClassVar[bool] = False
    has_own_units: ClassVar[bool] = False
    is_test: ClassVar[bool] = False  # whether `test` makes one figure of each domain's terms
    terms: Sequence[str] = ("",)
    undefined: str | NDArray[np.str_] = "the statistic is undefined here"  # for all figures, or for each
    # Whether variances are those of a stand-in, which `spread` turns into the statistic's own.
    has_pivot = False
    # If its replicates need only the sums over some pools of keys: keys × pools. They then stand for keys.
    pooling: "Sparse | None" = None

    def __init__(self, keys: Keys, totals: Floats) -> None:
        """`totals` is summands × keys."""
        self.keys, self.totals = keys, totals

    @classmethod
    @abstractmethod
    def required_totals(cls, estimate: Estimate, wave: WaveColumns) -> RequiredTotals: ...

    @classmethod
    def sources(cls, estimate: Estimate, wave: str) -> list[Source]:
        return []

    @classmethod
    def term_columns(cls, estimate: Estimate) -> tuple[str, ...]:
        return ()

    @classmethod
    def disclosure(cls, estimate: Estimate, wave: WaveColumns) -> DisclosureTraits:
        """By default it is no sum of anything, so only the number of its companies matters."""
        return DisclosureTraits()

    @classmethod
    def describe(cls, estimate: Estimate) -> Description:
        keys = dict(estimate) | {"predictors": listed(estimate.predictors)}
        title, heading = cls.title.format(**keys), cls.term_heading.format(**keys)
        facts = cls.is_share, cls.terms_add_to_one, cls.has_own_units, cls.is_test
        return Description(title, heading or None, *facts, cls.term_columns(estimate))

    @property
    @abstractmethod
    def estimate(self) -> Floats: ...

    @abstractmethod
    def linearise(self, sums: Sequence[Any]) -> Any:
        """Apply the gradient: from groups × keys for each summand to groups × figures, sparse or dense."""

    def deviations(self, replicated: Floats) -> Floats:
        """Figures × replicates of departures from the full sample, from summands × keys × replicates."""
        return np.asarray(
            self.linearise(
                [(one - total[:, None]).T for one, total in zip(replicated, self.totals, strict=True)]
            )
        ).T

    def test(self, domain: int, covariance: Floats, df: float) -> TestOutcome:
        """From the covariance matrix of a domain's terms."""
        raise NotImplementedError

    def spread(self, se: Floats, t: Floats) -> tuple[Floats, Floats, Floats]:
        """The standard error and the interval, from the root of the variance and Student's t."""
        return se, self.estimate - t * se, self.estimate + t * se

    def srs_variance(self, moments: Floats, n: Ints, replace: bool) -> Floats | None:
        """The variance that a simple random sample of a domain's n rows would give (Kish 1965).

        `moments` is srs_summands × domains.
        """
        return None


class Smooth(Statistic):
    """A differentiable function of a few totals of one domain, its inputs. Subclasses give the formula.

    A mean by sex has the inputs Σ w y and Σ w, two domains and one term: `inputs` is 2 × 2, and `formula`
    makes it 1 × 2.
    """

    @abstractmethod
    def formula(self, inputs: NDArray[Any]) -> NDArray[Any]:
        """From inputs × ... to terms × .... It must also work on complex numbers."""

    @cached_property
    def input_of_key(self) -> list[Ints]:
        """For each summand, the input that each key adds to."""
        return [np.full(len(self.keys.domain), summand) for summand in range(len(self.totals))]

    @property
    def input_count(self) -> int:
        return len(self.totals)

    @cached_property
    def gather(self) -> list[Sparse]:
        """For each summand, keys × (input, domain)."""
        domain, domains = self.keys.domain, self.keys.domains
        used = np.flatnonzero((domain >= 0) & (self.keys.n > 0))
        shape = (len(domain), self.input_count * domains)
        return [
            sparse(np.ones(len(used)), used, (at * domains + domain)[used], shape) for at in self.input_of_key
        ]

    def inputs(self, totals: Floats) -> Floats:
        """Inputs × domains × ..., from summands × keys × ...."""
        flat = sum(gather.T @ summand for gather, summand in zip(self.gather, totals, strict=True))
        return np.asarray(flat).reshape(self.input_count, self.keys.domains, *totals.shape[2:])

    def evaluate(self, inputs: NDArray[Any]) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            figures = self.formula(inputs)
        return np.where(np.isfinite(figures), figures, np.nan)

    @cached_property
    def estimate(self) -> Floats:
        return np.asarray(self.evaluate(self.inputs(self.totals)).T.ravel())

    def deviations(self, replicated: Floats) -> Floats:
        full = self.estimate.reshape(self.keys.domains, -1).T[:, :, None]
        moved = self.departures(self.inputs(replicated), full).swapaxes(0, 1)
        return moved.reshape(len(self.estimate), replicated.shape[2])

    def departures(self, inputs: Floats, full: Floats) -> Floats:
        """Terms × ...: the figures of replicates' inputs, less those of the full sample."""
        return np.asarray(self.evaluate(inputs) - full)

    @cached_property
    def _gradient(self) -> list[Sparse]:
        """By the complex step (Squire and Trapp 1998), which is exact to rounding: nothing is subtracted."""
        inputs, domains, terms = self.inputs(self.totals), self.keys.domains, len(self.terms)
        slopes = np.empty((self.input_count, domains, terms))
        for place in range(self.input_count):
            step = 1e-30 * np.where(inputs[place] == 0, 1, np.abs(inputs[place]))
            nudged = inputs.astype(complex)
            nudged[place] += 1j * step
            with np.errstate(all="ignore"):
                slopes[place] = (self.formula(nudged).imag / step).T
        slopes[:, np.isnan(self.estimate).reshape(domains, terms)] = 0
        rows = np.repeat(np.arange(self.input_count * domains), terms)
        columns = np.tile(np.arange(domains * terms), self.input_count)
        jacobian = sparse(slopes.ravel(), rows, columns, (self.input_count * domains, domains * terms))
        return [gather @ jacobian for gather in self.gather]

    def linearise(self, sums: Sequence[Any]) -> Any:
        first, *others = (times(one, gradient) for one, gradient in zip(sums, self._gradient, strict=True))
        return sum(others, first)
