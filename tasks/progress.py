"""What a run says as it goes. The terminal may be told respondents' values, and Prefect's log may not."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

WARNING = "Warning: "
_listener: ContextVar[Callable[[str], None] | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def say(line: str) -> None:
    """To the terminal alone."""
    if listener := _listener.get():
        listener(line)


def log(line: str, level: int = logging.INFO) -> None:
    """To the page of the flow run, if there is one."""
    if (context := sys.modules.get("prefect.context")) and (flow := context.FlowRunContext.get()):
        from prefect.logging.loggers import flow_run_logger, get_run_logger

        flow_run_logger(flow.flow_run, flow.flow).log(level, line)
        # A scheduled run holds its release in a task, and its own page is the one that is opened first.
        if (task := context.TaskRunContext.get()) and task.task_run.flow_run_id != flow.flow_run.id:
            get_run_logger(task).log(level, line)


def tell(line: str) -> None:
    """To both."""
    say(line)
    log(line)


def step(name: str, words: str) -> None:
    say(f"  {name:<10} {words}")
    log(f"{name}: {words}")


def warn(messages: list[str], quote_data: bool = True) -> None:
    for message in messages:
        say(WARNING + message)
        if not quote_data:
            log(message, logging.WARNING)
