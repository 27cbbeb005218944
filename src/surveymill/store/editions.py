"""What each edition of the rules corrected, so that an earlier release can be told from a damaged one.

No old rule is kept. A release is recomputed by today's rules, and each difference must be of a kind that a
later correction is known to cause.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property

from surveymill.core.database import Database, literal
from surveymill.core.numbers import SAS_ZERO
from surveymill.core.results import Row
from surveymill.publication.rounding import rounded
from surveymill.publication.status import withholding
from surveymill.spec import Estimate, Publication, Spec
from surveymill.store.recompute import Difference, differences
from surveymill.store.snapshots import SnapshotInputs

_INTERVAL = {"se", "ci_low", "ci_high", "flag"}


@dataclass(frozen=True)
class EarlierRelease:
    edition: int
    spec: Spec
    inputs: SnapshotInputs

    def estimate(self, found: Difference) -> Estimate | None:
        return next((one for one in self.spec.estimate if one.name == found.row.name), None)

    @cached_property
    def has_inexact_numbers(self) -> bool:
        with closing(Database()) as db:
            tables = (self.inputs.table(db, one.source) for one in self.inputs.ingested.snapshots)
            columns = [
                (table, one) for table in tables for one in table.columns.values() if not one.number_doubt
            ]
            return any(
                one.type == "FLOAT" or db.count(table.relation, f"{one.number()} = {literal(SAS_ZERO)}")
                for table, one in columns
            )

    def explain(self, found: Iterable[Difference]) -> tuple[dict[str, list[Difference]], list[Difference]]:
        """The differences under the words of the correction that causes each, and those that none does."""
        later = [one for one in CORRECTIONS if one.edition > self.edition]
        explained: dict[str, list[Difference]] = defaultdict(list)
        for difference in found:
            explained[next((one.words for one in later if one.causes(self, difference)), "")].append(
                difference
            )
        return explained, explained.pop("", [])

    def misprinted(self, results: Sequence[Row], published: Sequence[Row]) -> list[Difference]:
        """Whatever its rules withheld, each figure that it shows must be its own result, rounded."""
        rules, shown = self.spec.publication or Publication(), {row.key: row for row in published}
        expected = []
        for row in results:
            public = shown.get(row.key, row)
            due = Row(*row.key, None) if withholding(public) else rounded(row, rules.rounding_of(row.name))
            expected.append(replace(due, flag=public.flag))
        return differences(published, expected)


@dataclass(frozen=True)
class Correction:
    edition: int  # the first that has it
    words: str
    causes: Callable[[EarlierRelease, Difference], bool]


def _only(found: Difference, columns: set[str]) -> bool:
    return bool(found.columns) and columns.issuperset(found.columns)


def _emptied_error(_release: EarlierRelease, found: Difference) -> bool:
    emptied = (getattr(found.again, column) is None for column in found.columns if column != "flag")
    return _only(found, _INTERVAL) and all(emptied)


def _nonresponse(release: EarlierRelease, found: Difference) -> bool:
    return bool(release.spec.nonresponse and release.spec.design.sizes) and _only(found, {"df", *_INTERVAL})


def _regression(release: EarlierRelease, found: Difference) -> bool:
    estimate = release.estimate(found)
    was_empty = found.stored is None or found.stored.estimate is None
    return bool(estimate and estimate.predictors and (was_empty or (estimate.factors and found.row.span)))


def _inexact_numbers(release: EarlierRelease, found: Difference) -> bool:
    estimate = release.estimate(found)
    return bool(estimate and estimate.where) and release.has_inexact_numbers


def _rotating_bootstrap(release: EarlierRelease, found: Difference) -> bool:
    index, variance = release.spec.index, release.spec.variance
    return bool(index and index.links and variance and variance.method == "bootstrap") and _only(
        found, _INTERVAL
    )


def _systematic_groups(release: EarlierRelease, found: Difference) -> bool:
    variance = release.spec.variance
    return bool(variance and variance.method == "systematic-groups") and _only(
        found, {"df", "ci_low", "ci_high"}
    )


FLAGS = "flags and withholding follow later rules"
CORRECTIONS = [
    Correction(2, FLAGS, lambda _, found: _only(found, {"flag"})),
    Correction(2, "an error that the sample cannot measure is empty", _emptied_error),
    Correction(2, "an index's systematic groups limit its degrees of freedom", _systematic_groups),
    Correction(
        2, "an index's bootstrap ties the samples of a stratum that changes size", _rotating_bootstrap
    ),
    Correction(2, "the se includes the variance of nonresponse", _nonresponse),
    Correction(
        2, "a domain that only an earlier wave has is listed", lambda _, d: not d.stored and d.row.n == 0
    ),
    Correction(2, "regressions keep their reference level and their estimable terms", _regression),
    Correction(
        2, "a condition reads single-precision values and SAS zeros as they were typed", _inexact_numbers
    ),
]
