"""Data frames that a Python caller gives to a run. As a flow's parameters, Prefect would store them."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from surveymill.inputs.sources import Given

_given: ContextVar[Given | None] = ContextVar("given", default=None)


@contextmanager
def giving(data: Given) -> Iterator[None]:
    token = _given.set(data)
    try:
        yield
    finally:
        _given.reset(token)


def given() -> Given:
    return _given.get() or Given()
