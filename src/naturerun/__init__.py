"""Ensembles of fine nature runs that average back to coarse model output exactly."""

from typing import TYPE_CHECKING, Any

from naturerun.errors import InputError

if TYPE_CHECKING:
    from naturerun.api import downscale
    from naturerun.observing.api import observe

__version__ = "0.2.0"
__all__ = ["InputError", "__version__", "downscale", "observe"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that `naturerun --help` does not wait for the numerical libraries.
    if name == "downscale":
        from naturerun.api import downscale

        return downscale
    if name == "observe":
        from naturerun.observing.api import observe

        return observe
    raise AttributeError(f"module 'naturerun' has no attribute {name!r}")
