"""Compile a kernel with Numba, caching it on disk where there is a place to write."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable)


def compiled(kernel: Kernel) -> Kernel:
    try:
        return cast(Kernel, numba.njit(kernel, cache=True, error_model="numpy"))
    except RuntimeError:  # a read-only installation and no home folder
        return cast(Kernel, numba.njit(kernel, error_model="numpy"))
