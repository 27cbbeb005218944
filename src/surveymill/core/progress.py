"""Progress bars for long steps.

They show on a terminal, once a step has lasted a second, and leave no trace.
"""

import sys
import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

Item = TypeVar("Item")
DELAY_SECONDS = 1.0


class _Display:
    """One for the process, since steps may run within each other and side by side."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.bars: Progress | None = None

    def add(self, words: str, total: int | None, done: int) -> "TaskID":
        from rich.console import Console
        from rich.progress import Progress, TextColumn, TimeElapsedColumn

        if not self.bars:
            _, bar, percent, _ = Progress.get_default_columns()
            columns = TextColumn("{task.description}", markup=False), bar, percent, TimeElapsedColumn()
            console, shares_screen = Console(file=sys.stderr), sys.stdout.isatty()
            self.bars = Progress(*columns, console=console, transient=True, redirect_stdout=shares_screen)
            self.bars.start()
        return self.bars.add_task(words, total=total, completed=done)

    def remove(self, bar: "TaskID") -> None:
        assert self.bars
        self.bars.remove_task(bar)
        if not self.bars.tasks:
            self.bars.stop()
            self.bars = None


_display = _Display()


class _Step:
    def __init__(self, words: str, total: int | None) -> None:
        self.words, self.total, self.done, self.has_ended = words, total, 0, False
        self.bar: TaskID | None = None

    def show(self) -> None:
        with _display.lock:
            if not self.has_ended:
                self.bar = _display.add(self.words, self.total, self.done)

    def advance(self, count: int) -> None:
        with _display.lock:
            self.done += count
            if self.bar is not None and _display.bars:
                _display.bars.update(self.bar, completed=self.done)

    def end(self) -> None:
        with _display.lock:
            self.has_ended = True
            if self.bar is not None:
                _display.remove(self.bar)


@contextmanager
def counting(words: str, total: int | None = None) -> Iterator[Callable[[int], None]]:
    """It gives a function to call with each amount done.

    Without a total, the bar only shows that work goes on.
    """
    if not (_display.bars or (sys.stderr and sys.stderr.isatty())):
        yield lambda _count: None
        return
    step = _Step(words, total)
    timer = threading.Timer(DELAY_SECONDS, step.show)
    timer.daemon = True
    timer.start()
    try:
        yield step.advance
    finally:
        timer.cancel()
        step.end()


def tracked(words: str, items: Collection[Item]) -> Iterator[Item]:
    with counting(words, len(items)) as advance:
        for item in items:
            yield item
            advance(1)
