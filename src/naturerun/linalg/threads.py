"""Keep the BLAS libraries to one thread."""

from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits


@contextmanager
def one_thread() -> Iterator[None]:
    """NumPy, SciPy and CHOLMOD each bring a pool of threads, and the pools fight over the cores.

    One thread is faster on these matrices, and makes the rounding the same on any number of cores.
    """
    with threadpool_limits(limits=1):
        yield
