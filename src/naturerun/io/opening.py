"""Open a netCDF file lazily, or say why it cannot be read."""

import math
import struct
import warnings
from pathlib import Path
from typing import BinaryIO

import xarray as xr

from naturerun.errors import InputError

_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}


def open_netcdf(path: str | Path) -> xr.Dataset:
    """Times stay as they are stored, so that any calendar and any units pass through."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a netCDF file" if path.is_dir() else f"{path}: no such file")
    try:
        with path.open("rb") as file:
            needed = _classic_length(file)
        if needed > path.stat().st_size:
            raise EOFError(f"it has {path.stat().st_size:,} of {needed:,} bytes")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)  # _FillValue and missing_value may differ
            return xr.open_dataset(
                path.resolve(), engine="netcdf4", decode_times=False, decode_timedelta=False, cache=False
            )
    except (EOFError, struct.error) as error:
        detail = error if isinstance(error, EOFError) else "it ends inside its header"
        raise InputError(f"{path} is cut off: {detail}") from error
    except (OSError, ValueError, LookupError, RuntimeError, OverflowError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path} cannot be read as netCDF; it may be cut off or damaged ({reason})") from error


def _classic_length(file: BinaryIO) -> int:
    """The bytes that a netCDF 3 header promises, or 0 for other formats.

    HDF5 notices when a file is short, but the library reads a short netCDF 3 file as zeros.
    """
    magic = file.read(4)
    if magic not in (b"CDF\x01", b"CDF\x02", b"CDF\x05"):
        return 0

    def number(wide: bool = magic[3] == 5) -> int:
        return struct.unpack(">q", file.read(8))[0] if wide else struct.unpack(">I", file.read(4))[0]

    def skip(size: int) -> None:
        file.seek(size + -size % 4, 1)

    def entries() -> range:
        number(False)
        return range(number())

    def skip_attributes() -> None:
        for _ in entries():
            skip(number())
            skip(_TYPE_SIZES[number(False)] * number())

    records = number()
    lengths = []
    for _ in entries():
        skip(number())
        lengths.append(number())
    skip_attributes()
    ends, per_record = [0], []
    for _ in entries():
        skip(number())
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_SIZES[number(False)] * math.prod(length or 1 for length in shape)
        number()
        end = number(magic[3] > 1) + size
        if shape[:1] == [0]:
            per_record.append((end, size))
        else:
            ends.append(end)
    if 0 < records != 2**32 - 1:  # that value marks a stream of unknown length
        stride = sum(size + (-size % 4 if len(per_record) > 1 else 0) for _, size in per_record)
        ends += [end + (records - 1) * stride for end, _ in per_record]
    return max(ends)
