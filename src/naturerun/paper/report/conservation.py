"""The report's table of the two rules for means."""

import pandas as pd

from naturerun.paper.report.display import Rows, number


def conservation_rows(table: pd.DataFrame, units: str) -> Rows:
    """table: a row for each rule."""
    units = f" ({units})" if units else ""
    rules = table.set_index("rule").loc[["centres", "area"]]
    return [
        ["", "By centres", "By area"],
        [f"Largest miss of an input cell's mean{units}", *(number(each, 2) for each in rules.largest_miss)],
        [f"Miss of the global mean{units}", *(number(each, 2) for each in rules.global_miss)],
        ["Input cells left unconstrained", *(f"{each:,}" for each in rules.unconstrained)],
        ["Input cells constrained in groups", *(f"{each:,}" for each in rules.grouped)],
        ["Smooth function: RMSE", *(number(each, 2) for each in rules.smooth_rmse)],
        ["Smooth function: 95% coverage", *(f"{each:.2f}" for each in rules.smooth_coverage)],
    ]
