"""The settings of a downscaling job, checked before any work. Light enough for `--help` to import."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from naturerun.errors import InputError

MODELS = ("spde", "fgp", "frk")
SHAPES = ("wendland", "bisquare")


@dataclass(frozen=True)
class Options:
    """See docs/api.md. nugget, max_basis and basis belong to FRK and FGP."""

    grid: str = "isea4h:8"
    model: str = "spde"
    members: int = 1
    seed: int = 0
    positive: bool = False
    fill_gaps: bool = False
    sd: bool = True
    float32: bool = False
    nugget: float | None = None
    max_basis: int = 450
    basis: str = "wendland"

    def __post_init__(self) -> None:
        for name, allowed in [("model", MODELS), ("basis", SHAPES)]:
            if getattr(self, name) not in allowed:
                raise InputError(f"unknown {name} {getattr(self, name)!r}: use one of {', '.join(allowed)}")
        for name, least in [("members", 1), ("seed", 0), ("max_basis", 1)]:
            value = getattr(self, name)
            if not isinstance(value, Integral) or not least <= int(value) < 2**63:
                raise InputError(f"{name} must be a whole number from {least} up to 2^63, not {value!r}")
        if self.nugget is not None:
            if not isinstance(self.nugget, Real) or not 0 <= float(self.nugget) < math.inf:
                raise InputError(f"the nugget is a variance and must be zero or more, not {self.nugget!r}")
            if self.model == "spde" and self.nugget > 0:
                raise InputError("the spde model has no nugget: leave it out, or use the model fgp or frk")
