"""The steps that every kind of estimation takes. The preview and the production flow both drive these."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from surveymill.checks.rules import Rule
from surveymill.database import Database
from surveymill.results import Row


class VarianceJob(Protocol):
    """One variance estimator on sums from SQL. It pickles, and needs no database."""

    @property
    def label(self) -> str: ...

    @property
    def parts(self) -> int:
        """How many independent pieces the work has. It never depends on the number of workers."""

    def run(self, part: int) -> Any: ...

    def finish(self, results: Sequence[Any]) -> list[Row]:
        """Turn the results of all the parts, in order, into rows."""


@dataclass(frozen=True)
class Diagnostics:
    """`summary` holds whole-sample figures, fit to publish. `detail` holds tables that stay internal."""

    summary: dict[str, float] = field(default_factory=dict)
    detail: dict[str, list[dict[str, Any]]] = field(default_factory=dict)


class Estimation(Protocol):
    """The work on one wave, in the order of these methods. Each step keeps its result for the next."""

    @property
    def db(self) -> Database: ...

    def input_rules(self) -> Iterator[list[Rule]]:
        """Rounds of rules on the input. Ask for a round only when no earlier blocking rule is broken."""

    def weight(self) -> Diagnostics: ...

    def weight_rules(self) -> list[Rule]: ...

    def aggregate(self) -> list[VarianceJob]: ...

    def contributors(self, name: str, wave: str, company: Sequence[str], part: int = 0) -> str | None:
        """A relation of what each company adds to each cell of an estimate, for the disclosure rules.

        Its columns are `codes` (a list of the domain's codes, in order), `term` (a proportion's category,
        else empty), `company`, `rows`, `value` and `weighted_value`. With no `company` columns, a company
        is a unit (for an index, a PSU). The values are those of the `part`-th numeric column that the
        estimate reads, such as a ratio's denominator. None if there is no such estimate or part.
        """
