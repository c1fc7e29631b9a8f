"""Share the cores among threads. Work is cut up by the problem alone, so results never depend on their number."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_cores: ContextVar[int | None] = ContextVar("cores", default=None)


def available_cores() -> int:
    """The cores that this process may use, or that an enclosing `using_cores` leaves it."""
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return _cores.get() or allowed


@contextmanager
def using_cores(count: int | None) -> Iterator[None]:
    """None leaves the number as it is."""
    token = _cores.set(count or _cores.get())
    try:
        yield
    finally:
        _cores.reset(token)


def parallel_map(work: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None) -> Iterator[Result]:
    """Results in order, from at most `at_once` threads, which divide the cores among the maps inside them.

    Items are drawn in the caller's thread, and only as they are needed, so memory does not grow with their number.
    """
    cores = available_cores()
    threads = max(1, min(cores, at_once or cores))
    if threads == 1:
        yield from map(work, items)
        return

    def run(item: Item) -> Result:
        with using_cores(cores // threads):
            return work(item)

    pool = ThreadPoolExecutor(threads)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(run, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
