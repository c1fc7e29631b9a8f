"""Units of mole fraction and of pressure, as models and retrievals spell them."""

import re

from naturerun.errors import InputError

_PARTS = {"ppm": 1e-6, "ppb": 1e-9, "ppt": 1e-12, "million": 1e-6, "billion": 1e-9, "trillion": 1e-12}
_PREFIXES = {"": 1.0, "u": 1e-6, "μ": 1e-6, "micro": 1e-6, "n": 1e-9, "nano": 1e-9, "p": 1e-12, "pico": 1e-12}
_HECTOPASCALS = {
    **dict.fromkeys(("hpa", "hectopascal", "mb", "mbar", "millibar"), 1.0),
    **{"pa": 0.01, "pascal": 0.01, "kpa": 10.0, "bar": 1000.0, "atm": 1013.25},
}


def mole_fraction(units: str) -> float | None:
    """One of these units in mol/mol, or None if they are not a mole fraction's."""
    bare = re.sub(r"dry[ _-]?air|dry|air|co2|ch4|[\s_()^*.{}](?!\d)|[\s^]", "", units.casefold())
    if match := re.fullmatch(r"(pp[mbt])v?|partsper(\w+)", bare):
        return _PARTS.get(match[1] or match[2])
    ratio = r"(?:([a-zμ]*)mol(?:es?)?(?:/mol(?:es?)?|mol(?:es?)?-1)|v/v|vmr|molefraction|m3/m3|m3m-3)"
    match = re.fullmatch(rf"(1(?:\.0*)?(?:e-\d+)?|0\.0+1)?{ratio}?", bare)
    if not bare or not match or (match[2] or "") not in _PREFIXES:
        return None
    return float(match[1] or 1) * _PREFIXES[match[2] or ""]


def factor(units: str, *, to: str, what: str) -> float:
    """What turns a value of `what` in `units` into the nature run's."""
    if units.strip().casefold() == to.strip().casefold():
        return 1.0
    source, target = mole_fraction(units), mole_fraction(to)
    if source is None or target is None:
        raise InputError(
            f"the units of {what} ({units or 'none'}) cannot be reconciled with the nature run's ({to or 'none'}): "
            "only mole fractions such as mol/mol, ppm and ppb are converted"
        )
    return source / target


def hectopascals(units: str) -> float | None:
    """One of these units in hPa, or None if they are not a pressure's."""
    return _HECTOPASCALS.get(units.strip().lower().removesuffix("s"))


def to_hectopascals(units: str, what: str) -> float:
    if (scale := hectopascals(units)) is None:
        raise InputError(f"the units of {what} ({units or 'none'}) are not those of a pressure, such as hPa or Pa")
    return scale
