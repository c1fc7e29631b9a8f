"""Share the cores among threads. Work is cut up by the problem alone, so results never depend on their number."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")

_cores: ContextVar[int | None] = ContextVar("cores", default=None)
_abandoned: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())  # of the enclosing maps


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


def parallel_map(
    work: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None
) -> Generator[Result, None, None]:
    """Results in order, from at most `at_once` threads, which divide the cores among the maps inside them.

    Items are drawn in the caller's thread, and only as they are needed, so memory does not grow with their number.
    """
    cores, outer, abandoned = available_cores(), _abandoned.get(), threading.Event()
    threads = max(1, min(cores, at_once or cores))

    def run(item: Item) -> Result:
        # After an error or an interrupt nobody waits for this, and the process should not have to either.
        if any(flag.is_set() for flag in outer):
            raise CancelledError
        return work(item)

    def enter() -> None:
        _cores.set(cores // threads)
        _abandoned.set((*outer, abandoned))

    if threads == 1:
        yield from map(run, items)
        return
    pool = ThreadPoolExecutor(threads, initializer=enter)
    pending: deque[Future[Result]] = deque()
    try:
        for item in items:
            pending.append(pool.submit(run, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)
