"""What the columns of a table of soundings mean, from their titles."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

Row = tuple[int, list[str]]  # its line in the file, and its cells

_LAT, _LON = r"lat(?:itude)?s?", r"(?:lon(?:g|gitude)?s?|lng)"
_CENTRE = r"(?:cent(?:er|re))?"
_DEGREES = r"(?:deg(?:rees?)?(?:n|e|north|east)?)?"
_NAMES = {
    "lat": f"{_CENTRE}{_LAT}{_CENTRE}{_DEGREES}",
    "lon": f"{_CENTRE}{_LON}{_CENTRE}{_DEGREES}",
    "date": r"(?:utc)?date(?:utc)?",
    "time": r"(?:utc|obs)?(?:date)?time(?:stamp)?(?:utc|gmt)?|utc|epoch",
    "pressure": r"(?:air)?(?:p|pres|press|pressure|plev)(?P<units>hpa|pa|kpa|mb|mbar)?",
    "noise": r"(?:x?co2|x?ch4)?(?:noise(?:sd|std|sigma)?|uncertainty|sd|sigma|precision|error)(?P<units>pp[mbt]v?)?",
}
_CORNER = r"(?:corners?|vertex|vertices|bounds?|bnds|c|v)?"
_PLACE = r"\d\d?|[ul][lr]|[ns][ew]"


@dataclass(frozen=True)
class Column:
    """role: lat, lon, date, time, pressure or noise; 'lat 1' and so on for a corner; or '' if it has none."""

    title: str
    role: str
    units: str = ""


def read_title(title: str) -> Column:
    title = " ".join(title.split()).strip("#% ")
    name, *bracketed = re.split(r"[(\[/]", title, maxsplit=1)
    units = bracketed[0].strip(")] ") if bracketed else ""
    name = re.sub(r"[\W_]", "", name.lower())
    if name == "date" and "time" in units.lower():
        name = "time"
    for role, pattern in _NAMES.items():
        if match := re.fullmatch(pattern, name):
            return Column(title, role, units or match.groupdict().get("units") or "")
    for axis, pattern in [("lat", _LAT), ("lon", _LON)]:
        if match := re.fullmatch(f"{_CORNER}({_PLACE})?{pattern}{_CORNER}({_PLACE})?{_DEGREES}", name):
            place = match[1] or match[2] or (units if units.isdigit() else "")
            return Column(title, f"{axis} {place}" if place else "", "" if units.isdigit() else units)
    return Column(title, "")


def read_header(rows: Iterator[Row]) -> tuple[list[Column], Iterator[Row]]:
    """The columns, and the rows of data. A row of units may stand between them."""
    header, following = [read_title(title) for title in next(rows)[1]], list(itertools.islice(rows, 1))
    for _, cells in following:
        units = [cell.strip("()[] ") for cell in cells]
        angles = [unit for column, unit in zip(header, units, strict=True) if column.role in ("lat", "lon")]
        if all(re.fullmatch(r"-|(deg|rad|°)\D*", unit.lower()) for unit in angles) and not re.match(r"\d", units[0]):
            pairs = zip(header, units, strict=True)
            return [replace(column, units=unit.strip("-") or column.units) for column, unit in pairs], rows
    return header, itertools.chain(following, rows)


def is_header(columns: Sequence[Column]) -> bool:
    return {"lat", "lon"} <= {column.role for column in columns}
