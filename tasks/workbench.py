"""The results of a run's stages. They live in a DuckDB connection, so they cannot travel between tasks.

A process keeps them from one task to the next. A worker that lacks one computes it from the snapshots.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property

from surveymill import pipeline
from surveymill.core.database import Database
from surveymill.core.rules import already_passed
from surveymill.core.stages import Validated, Weighted
from surveymill.store.run import Run
from surveymill.store.summaries import validate_run


class Workbench:
    """The task that runs a stage through its gate sets that stage's value here."""

    def __init__(self, run: Run) -> None:
        self.run, self.db = run, Database()

    @cached_property
    def validated(self) -> list[Validated]:
        return validate_run(self.run, self.db, already_passed)

    @cached_property
    def imputed(self) -> list[Validated]:
        return pipeline.impute(self.validated, already_passed)

    @cached_property
    def weighted(self) -> list[Weighted]:
        return pipeline.weight(self.imputed, already_passed)


_lock = threading.Lock()
_idle: list[Workbench] = []


@contextmanager
def workbench(run: Run, is_last_use: bool = False) -> Iterator[Workbench]:
    with _lock:
        idle, _idle[:] = list(_idle), []
    bench = next((one for one in idle if one.run == run), None) or Workbench(run)
    for other in idle:
        if other is not bench:  # Its run may be over.
            other.db.close()
    try:
        yield bench
    except BaseException:
        bench.db.close()
        raise
    if is_last_use:
        bench.db.close()
    else:
        with _lock:
            _idle.append(bench)
