"""A run's open estimations. They hold DuckDB connections, so they cannot travel between tasks.

A process keeps them from one task to the next. A worker that does not have them rebuilds them from the
snapshots, by repeating the steps that it missed.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import IntEnum

from surveymill.estimation.preview import open_estimations
from surveymill.estimation.steps import Estimation
from surveymill.store.run import Run


class Step(IntEnum):
    VALIDATE = 0
    WEIGHT = 1
    AGGREGATE = 2
    PROTECT = 3


@dataclass
class _Bench:
    run: Run
    estimations: list[Estimation]
    next_step: int = Step.VALIDATE

    def catch_up(self, step: Step) -> None:
        missed = range(self.next_step, step)
        for estimation in self.estimations:
            if Step.VALIDATE in missed:
                list(estimation.input_rules())
            if Step.WEIGHT in missed:
                estimation.weight()
                estimation.weight_rules()
            if Step.AGGREGATE in missed:
                estimation.aggregate()

    def close(self) -> None:
        for estimation in self.estimations:
            estimation.db.close()


_lock = threading.Lock()
_idle: list[_Bench] = []


def _take(run: Run, step: Step) -> _Bench | None:
    """The run's bench, unless it is past the step. Others are closed, as their runs may be over."""
    with _lock:
        benches, _idle[:] = list(_idle), []
    wanted = next((bench for bench in benches if bench.run == run and bench.next_step <= step), None)
    for bench in benches:
        if bench is not wanted:
            bench.close()
    return wanted


@contextmanager
def ready_for(run: Run, step: Step) -> Iterator[list[Estimation]]:
    bench = _take(run, step) or _Bench(run, open_estimations(run.spec(), run.inputs(), run.wave))
    try:
        bench.catch_up(step)
        yield bench.estimations
    except BaseException:
        bench.close()
        raise
    if step == Step.PROTECT:
        bench.close()
        return
    bench.next_step = step + 1
    with _lock:
        _idle.append(bench)
