"""The numbers in the report's section on series."""

from typing import Any

import pandas as pd


def series_data(scores: pd.DataFrame, coherence: pd.DataFrame) -> dict[str, Any]:
    """From a SeriesStudy's tables: by kind of member, and then by dimension."""
    found: dict[str, Any] = {}
    for kind, row in scores.set_index("kind").iterrows():
        found[str(kind)] = own = {name: f"{row[name]:.2f}" for name in ("coverage_50", "coverage_95")}
        own["slices"] = str(row.slices)
        for dim, rows in coherence[coherence.kind == kind].groupby("along"):
            first = rows[(rows.measure == "correlation") & (rows.lag == 1)].iloc[0]
            spread = rows[rows.measure == "spread_of_mean"].iloc[0]
            unscaled = rows[rows.measure == "unscaled_spread_of_mean"].iloc[0]
            numbers = {
                "truth": first.truth,
                "members": first.members,
                "spread": spread.members / spread.truth,
                "unscaled": unscaled.members / unscaled.truth,
            }
            own |= {f"{dim}_{name}": f"{round(value, 2) + 0:.2f}" for name, value in numbers.items()}
            own[f"{dim}_count"] = str(spread.lag)
    return found
