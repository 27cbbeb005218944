"""A variance job: one variance estimator, on sums that SQL has already made."""

from collections.abc import Sequence
from typing import Any, Protocol

from surveymill.core.results import Row
from surveymill.core.threads import side_by_side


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
