"""What the tasks of a release have in common."""

import pickle
import uuid
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, TypeVar

from prefect import Task
from prefect.cache_policies import NO_CACHE

from surveymill.store.run import Run
from surveymill.tasks.guard import confidential, is_transient

Value = TypeVar("Value")
RETRY_SECONDS = [1.0, 4.0]


def release_task(function: Callable[..., Value]) -> Task[..., Value]:
    """A task of which Prefect keeps no result and sees no data, and which it retries after a passing fault.

    Snapshots are the cache: an unchanged file is not read again, and unchanged input ends the run.
    """
    return Task(
        confidential(function),
        name=function.__name__.replace("_", "-"),
        cache_policy=NO_CACHE,
        persist_result=False,
        log_prints=False,
        retries=len(RETRY_SECONDS),
        retry_delay_seconds=RETRY_SECONDS,
        retry_condition_fn=is_transient,
    )


@dataclass(frozen=True)
class ResultReference(Generic[Value]):
    """A reference to a value in a run's scratch folder, from which a task on any machine can load it."""

    path: Path

    def load(self) -> Value:
        with self.path.open("rb") as file:
            value: Value = pickle.load(file)
        return value


def keep(run: Run, value: Value) -> ResultReference[Value]:
    # A task that is run twice must not spoil its first file.
    path = run.scratch / f"{uuid.uuid4().hex}.pickle"
    with path.open("wb") as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)
    return ResultReference(path)
