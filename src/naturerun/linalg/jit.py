"""Compile a kernel with Numba, caching it on disk where there is a place to write."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable)

# Kernels allocate nothing: without reference counts and NumPy's constructors they compile in half the time.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


def compiled(kernel: Kernel) -> Kernel:
    """For a kernel that Python calls. Other threads run meanwhile."""
    options: dict[str, Any] = _OPTIONS | {"nogil": True}
    try:
        return cast(Kernel, numba.njit(kernel, cache=True, **options))
    except RuntimeError:  # a read-only installation and no home folder
        return cast(Kernel, numba.njit(kernel, **options))


def inner(kernel: Kernel) -> Kernel:
    """For a function that only kernels call. Without a way in from Python it compiles in half the time."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Kernel, numba.njit(kernel, **options))
