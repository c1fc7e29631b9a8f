"""A few lines on a set of observations."""

import numpy as np
import xarray as xr

from naturerun.observing.flight import count_reasons


def summarise(observations: xr.Dataset) -> str:
    name, status = observations.attrs["variable"], observations["status"].to_numpy()
    true, used = observations[f"{name}_true"], status == 0

    def typical(suffix: str) -> str:
        values = observations[f"{name}_{suffix}"].to_numpy()
        values = values[np.isfinite(values)]
        size = f"{np.sqrt(np.mean(values**2)):.3g} {true.attrs.get('units', '')}".strip() if len(values) else ""
        return f"{size} (root mean square)" if values.any() else "none"

    lines = {
        "observed": f"{used.sum():,} of {len(status):,} soundings, in {len(true)} member(s) of {name}",
        "left as NaN": "; ".join(count_reasons(status).values()) or "none",
        "time": observations.attrs["time_sampling"],
        "height": observations.attrs["height_sampling"],
        "noise": typical("noise_sd"),
        "representation error": typical("representation_error"),
    }
    return "\n".join(f"  {label:<21} {line}" for label, line in lines.items())
