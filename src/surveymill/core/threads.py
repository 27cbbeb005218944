"""Share out work that releases the interpreter's lock, as DuckDB, NumPy and SciPy do."""

import os
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

THREADS = min(os.cpu_count() or 1, 4)  # Each holds a block of working memory.


def side_by_side(work: Callable[[Item], Result], items: Collection[Item]) -> list[Result]:
    """The results in order. A single piece of work stays on this thread, where Ctrl-C can stop it."""
    if len(items) < 2:
        return list(map(work, items))
    with ThreadPoolExecutor(THREADS) as pool:
        return list(pool.map(work, items))


def ahead(items: Iterator[Item]) -> Iterator[Item]:
    """The same items, each fetched on another thread while the one before it is used."""
    with ThreadPoolExecutor(1) as pool:
        coming = pool.submit(next, items, None)
        while (item := coming.result()) is not None:
            coming = pool.submit(next, items, None)
            yield item
