"""The rows of a text table, in whatever encoding and with whatever separator it was saved."""

import codecs
import csv
import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from naturerun.errors import InputError
from naturerun.observing.header import Row, is_header, read_title

SEPARATORS = (",", ";", "\t", "|", " ")
_COMMENT = re.compile(r" *(#(?!N/A|[A-Z/0]+[!?]|#+$)|```)")  # a spreadsheet's #N/A or ##### is a cell
PREAMBLE = 200  # lines that may stand above the header


def read_rows(path: Path) -> Iterator[Row]:
    """The header and then the data, each as long as the header. Blank lines and comments are passed over."""
    # Only digits and a few signs matter, so a legacy code page need not be told from the next.
    with path.open(encoding=_encoding(path), errors="replace") as file:
        start, separator, header = _find_header(file, path)
        yield start, header
        reader, width = _reader(file, separator), len(header)
        try:
            for cells in reader:
                if not "".join(cells).strip(" \t\xa0\x1a") or _COMMENT.match(cells[0]) or cells == header:
                    continue
                if len(cells) != width:
                    if "".join(cells[width:]).strip():
                        raise InputError(
                            f"line {start + reader.line_num} of {path} has {len(cells)} values, and the header has "
                            f"{width}: quote values that contain {separator!r}, or separate them by another sign"
                        )
                    cells = (cells + [""] * width)[:width]
                yield start + reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"line {start + reader.line_num} of {path} cannot be read as CSV ({error})") from error


def _reader(lines: Iterable[str], separator: str) -> Any:
    if separator == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_header(lines: Iterable[str], path: Path) -> tuple[int, str, list[str]]:
    """The first line that names a latitude and a longitude. A title that happens to name both is not one."""
    for number, line in enumerate(itertools.islice(lines, PREAMBLE), 1):
        for separator in SEPARATORS:
            cells: list[str] = next(_reader([line[:10_000].lstrip("#% ").replace("\0", "")], separator), [])
            columns = [read_title(cell) for cell in cells]
            prose = separator == " " and 2 * sum(bool(column.role) for column in columns) <= len(columns)
            if is_header(columns) and not prose:
                while not cells[-1].strip():
                    cells.pop()
                return number, separator, cells
    raise InputError(
        f"{path} is neither netCDF nor a table with a header that names its columns, such as time,latitude,longitude"
    )


def _encoding(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(1 << 16)
    if start.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive: save the sheet as CSV, or unpack the file")
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8-sig"
