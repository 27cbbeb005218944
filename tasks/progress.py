"""Lines for the person at the terminal. They may hold respondents' values, so they bypass every log."""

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
    if listener := _listener.get():
        listener(line)


def step(name: str, words: str) -> None:
    say(f"  {name:<10} {words}")


def warn(messages: list[str]) -> None:
    for message in messages:
        say(WARNING + message)
