"""Soundings from a table of times, latitudes and longitudes."""

import itertools
import logging
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import xarray as xr

from naturerun.errors import InputError
from naturerun.observing.datetext import BLANKS, parse_dates
from naturerun.observing.header import Column, Row, read_header
from naturerun.observing.soundings import Soundings, Status, Wanted
from naturerun.observing.times import Dates, read_seconds
from naturerun.observing.units import factor, to_hectopascals

log = logging.getLogger(__name__)

BLOCK = 20_000  # rows that are held as text at once
FILLS = (-999, -9999, -9999.99, -99999, -999999)
HIGHEST_PRESSURE = 1200  # hPa
_HEMISPHERES = {"lat": {"n": 1, "s": -1}, "lon": {"e": 1, "w": -1}}


def read_table(rows: Iterator[Row], name: str, wanted: Wanted) -> Soundings:
    """rows: the header, then the data. name: the file's, for messages."""
    table = _Table(rows, name)
    dates, lon, lat = table.dates(), table.angles("lon"), table.angles("lat")
    pressure, noise = np.full(len(lon), np.nan), np.full(len(lon), np.nan)
    if column := table.columns.get("pressure"):
        pressure = table.numbers["pressure"] * to_hectopascals(column.units or "hPa", f"{column.title} in {name}")
        table.refuse(
            (pressure < 0) | (pressure > HIGHEST_PRESSURE), "pressure", "is no pressure in hPa or the header's units"
        )
    if (column := table.columns.get("noise")) and wanted.noise:
        scale = factor(column.units or wanted.units, to=wanted.units, what=f"{column.title} in {name}")
        noise = table.numbers["noise"] * scale
        table.refuse(noise < 0, "noise", "is negative, and no standard deviation")
    return Soundings(
        dates=dates,
        lon=lon,
        lat=lat,
        corners=table.corners(),
        pressure=pressure,
        noise=noise,
        status=np.where(np.isnan(lon + lat), Status.INCOMPLETE, Status.OBSERVED).astype(np.int8),
    )


class _Table:
    """columns, numbers and texts: by role. Dates stay text until all are seen, since one may settle the others."""

    def __init__(self, rows: Iterator[Row], name: str) -> None:
        self.name = name
        header, rows = read_header(rows)
        self.columns = self._by_role(header)
        dated: list[str] = [
            role for role in ("date", "time") if role in self.columns and " since " not in self.columns[role].units
        ]
        self.texts: dict[str, list[str]] = {role: [] for role in dated}
        numbers: dict[str, list[np.ndarray]] = {role: [] for role in self.columns if role not in dated}
        self.lines: list[int] = []
        while block := list(itertools.islice(rows, BLOCK)):
            self.lines += [line for line, _ in block]
            cells = dict(
                zip((column.role for column in header), zip(*(row for _, row in block), strict=True), strict=True)
            )
            marks = {mark for mark in ".," for role in ("lat", "lon") if mark in "".join(cells[role])}
            for role in dated:
                self.texts[role] += cells[role]
            for role in numbers:
                numbers[role].append(self._parse(cells[role], role, marks))
        if not self.lines:
            raise InputError(f"{name} has a header but no soundings")
        self.numbers = {role: np.concatenate(blocks) for role, blocks in numbers.items()}

    def _by_role(self, header: Sequence[Column]) -> dict[str, Column]:
        columns: dict[str, Column] = {}
        for column in header:
            if column.role in columns:
                twice = f"{columns[column.role].title} and {column.title}"
                raise InputError(f"{self.name} has two columns for one thing, {twice}: remove or rename one")
            if column.role:
                columns[column.role] = column
        if not {"lat", "lon"} <= set(columns):
            raise InputError(f"{self.name} needs columns named latitude and longitude")
        if unused := [column.title for column in header if column.title and not column.role]:
            log.info("%s: these columns are not used: %s", self.name, ", ".join(unused))
        return columns

    def where(self, row: int) -> str:
        return f"line {self.lines[row]} of {self.name}"

    def _parse(self, cells: Sequence[str], role: str, marks: set[str]) -> np.ndarray:
        """The last block of a column. marks: the decimal marks of its latitudes and longitudes."""
        values = None
        if "," not in marks:
            with suppress(ValueError):
                values = np.array(cells, float)
        if values is None:
            values = np.empty(len(cells))
            for k, cell in enumerate(cells):
                try:
                    values[k] = _number(cell, role.split()[0], marks)
                except ValueError as error:
                    raise InputError(
                        f"{self.where(k - len(cells))}: {self.columns[role].title} {cell!r} {error}"
                    ) from None
        return np.where(np.isin(values, FILLS) | np.isinf(values), np.nan, values)

    def refuse(self, wrong: np.ndarray, role: str, why: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(f"{self.where(row)}: {self.columns[role].title} {self.numbers[role][row]:g} {why}")

    def angles(self, role: str) -> np.ndarray:
        """In degrees north or east."""
        units, limit = self.columns[role].units.lower(), 90 if role.startswith("lat") else 360
        values = np.degrees(self.numbers[role]) if units.startswith("rad") else self.numbers[role]
        self.refuse(abs(values) > limit + 1e-9, role, f"is beyond {limit} degrees")
        return -values if re.search(r"(\b|deg|_)(w|s|west|south)$", units) else values

    def corners(self) -> np.ndarray:
        east, north = ([role[4:] for role in self.columns if role.startswith(axis)] for axis in ("lon ", "lat "))
        if set(east) != set(north) or len(east) in (1, 2):
            raise InputError(f"{self.name} needs a latitude and a longitude for each of three or more corners")
        corners = np.empty((len(self.lines), len(east), 2))
        for k, place in enumerate(sorted(east)):
            corners[:, k] = np.column_stack([self.angles(f"lon {place}"), self.angles(f"lat {place}")])
        return corners

    def dates(self) -> Dates:
        for role in {"date", "time"} & set(self.numbers):
            time = xr.DataArray(self.numbers[role], name=self.name, attrs={"units": self.columns[role].units})
            return Dates.from_seconds(*read_seconds(time))
        if not self.texts:
            return Dates.unknown(len(self.lines))
        for column in map(self.columns.__getitem__, self.texts):
            if re.search(r"local|(utc|gmt) ?[+-] ?0?[1-9]|^(?!gmt)[a-z]{1,2}[sde]t$", column.units.lower()):
                raise InputError(f"{column.title} in {self.name} is not UTC: convert it, or end each time like +02:00")
        if len(self.texts) == 1:
            return parse_dates(self.texts.get("time") or self.texts["date"], self.where)
        return parse_dates(list(map(_date_and_time, self.texts["date"], self.texts["time"])), self.where)


def _date_and_time(date: str, time: str) -> str:
    if time.strip().lower() in BLANKS or re.match(r"\s*\d+[-/.]\d+[-/.]\d", time):  # the time may have a date itself
        return time
    return "" if date.strip().lower() in BLANKS else f"{date.strip()} {time.strip()}"


def _number(cell: str, role: str, marks: set[str]) -> float:
    """Raises a ValueError whose text says what is wrong with the cell."""
    bare = re.sub(r"[\s'°º\N{RIGHT SINGLE QUOTATION MARK}\ufffd\u200b\ufeff]", "", cell.lower())
    bare = unicodedata.normalize("NFKC", bare)
    if bare in BLANKS:
        return np.nan
    if re.search(r"\d\s*[°º]\s*\d", cell) or (role in _HEMISPHERES and re.search(r"\d[\s']+\d", cell)):
        raise ValueError("has minutes: give decimal degrees")
    bare, sign = re.sub(r"[\N{MINUS SIGN}\N{EN DASH}]", "-", bare), 1
    match = re.fullmatch(r"([nsew]?)([\d.,]+)([nsew]?)", bare)
    if match and (letter := match[1] + match[3]) in _HEMISPHERES.get(role, {}):
        bare, sign = match[2], _HEMISPHERES[role][letter]
    if "," in bare and "." in bare:  # the first groups the thousands
        bare = bare.replace(min(",.", key=bare.index), "")
    elif role not in _HEMISPHERES and (match := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", bare)):
        if marks == {"."} and match[1] == ",":
            bare = bare.replace(",", "")
        elif marks != {match[1]} and "," in (*marks, match[1]):
            raise ValueError("may have a decimal mark or one of thousands: write it without the latter")
    try:
        return sign * float(bare.replace(",", "."))
    except ValueError:
        raise ValueError("is not a number") from None
