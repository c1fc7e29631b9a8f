"""Compile a kernel with Numba, caching it on disk where there is a place to write."""

from collections.abc import Callable
from typing import TypeVar

import numba

Kernel = TypeVar("Kernel", bound=Callable)


def compiled(kernel: Kernel) -> Kernel:
    try:
        return numba.njit(kernel, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # a read-only installation and no home folder
        return numba.njit(kernel, nogil=True, error_model="numpy")
