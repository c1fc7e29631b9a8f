"""Arrays that grow with the sample, kept out of memory when they are large."""

import math
import tempfile

import numpy as np

from naturerun.errors import InputError

HELD_BYTES = 4e6
_PAGE = 2**20


def large_array(*shape: int) -> np.ndarray:
    """Zeros in single precision. A large one lies in a nameless temporary file, which goes when the array does."""
    size = 4 * math.prod(shape)
    if size <= HELD_BYTES:
        return np.zeros(shape, np.float32)
    try:
        with tempfile.TemporaryFile() as file:
            # Written out now, since a full disk would otherwise kill the process when a page is touched.
            file.writelines(bytes(_PAGE) for _ in range(size // _PAGE + 1))
            file.flush()
            return np.memmap(file, np.float32, "r+", shape=shape)
    except OSError as error:
        where = f"{size / 1e9:.2f} GB more in {tempfile.gettempdir()}"
        raise InputError(f"the sample needs {where} ({error.strerror}): set TMPDIR to a larger disk") from error
