"""The targets for realism."""

from collections.abc import Mapping

# What a downscaled field should meet against a real one, as (lowest, highest).
TARGETS = {
    "rmse_vs_spline": (0, 1.01),
    "crps_vs_spline": (0, 0.76),
    "coverage_95": (0.90, 0.98),
    "roughness": (0.7, 1.4),
}


def missed_targets(row: Mapping[str, float]) -> list[str]:
    return [name for name, (low, high) in TARGETS.items() if not low <= row[name] <= high]
