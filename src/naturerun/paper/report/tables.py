"""The tables as numbers, each of ours beside the paper's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from naturerun.paper.report import published

Facts = Mapping[str, Mapping[str, Any]]


def over_seeds(scores: pd.DataFrame) -> pd.DataFrame:
    """A row for each method: every score's mean, and for each MSPE its sd and range."""
    groups = scores.drop(columns="seed").groupby("method", sort=False)
    columns = {}
    for name, means in groups.mean().items():
        columns[name] = means
        if str(name).startswith("mspe"):
            columns |= {
                f"{name}_sd": groups[name].std(),
                f"{name}_min": groups[name].min(),
                f"{name}_max": groups[name].max(),
            }
    return pd.DataFrame(columns).assign(seeds=groups.size()).reset_index()


def table1(scores: pd.DataFrame) -> pd.DataFrame:
    table = over_seeds(scores)
    return table.assign(paper_mspe=table.method.map(published.TABLE_1))


def table2(scores: pd.DataFrame, simple_target: str = "noisy") -> pd.DataFrame:
    """scores: by method, seed and gap. simple_target: what the paper's simple FRK is taken to be scored against.

    Columns that end in `peak` score S1 when it lies on the peak. All the others are for the paper's gap.
    """
    papers, peak = (scores[scores.gap == gap].drop(columns="gap") for gap in ("paper", "peak"))
    theirs = pd.DataFrame.from_dict(published.TABLE_2, orient="index", columns=list(published.TABLE_2_COLUMNS))
    partial = [name for name in papers if name != "functions" and papers[name].isna().any()]
    table = over_seeds(papers.drop(columns=partial)).join(theirs.add_prefix("paper_"), on="method")
    table["paper_target"] = np.where(table.method.str.startswith("simple"), simple_target, "function")
    table["source"] = np.where(table.method.isin(theirs.index), "paper", "ours")
    moved = peak[["method", "seed"]].assign(mspe_peak=peak.mspe_s1, coverage_peak=peak.coverage_s1)
    table = table.merge(over_seeds(moved).drop(columns="seeds"), on="method")
    return table.join(papers.groupby("method")[partial].mean(), on="method")


def global_table(facts: Facts) -> pd.DataFrame:
    """facts: what each step of the global run recorded. Aggregation errors are over the field's sd."""
    selection = facts["selection"]
    values = {name: selection[name] for name in ("coarse_cells", "functions", "iterations", "cutoff", "sigma2_eps")}
    values |= {name: facts["ensemble_fgp"][name] for name in ("fine_cells", "unconstrained_cells")}
    values |= {
        "sigma2_xi_frk": facts["fit_frk"]["sigma2_xi"],
        "tau2_fgp": facts["fit_fgp"]["tau2"],
        "gamma_fgp": facts["fit_fgp"]["gamma"],
    }
    for model in ("frk", "fgp"):
        fit = facts[f"fit_{model}"]
        values |= {f"{name}_{model}": fit[name] for name in ("deviance", "parameters", "bic")}
        values[f"bic_per_cell_{model}"] = fit["bic"] / fit["count"]
    for name in ("detail_sd", "aggregation_error"):
        values |= {f"{name}_{model}": facts[f"ensemble_{model}"][name] for model in ("frk", "fgp", "spde")}
    values |= {
        f"{name}_local_kriging": facts["local_kriging"][name]
        for name in ("aggregation_error", "largest_miss", "rms_miss")
    }
    return pd.DataFrame(
        {"quantity": list(values), "value": list(values.values()), "paper": map(published.GLOBAL.get, values)}
    )


def cost_table(facts: Facts) -> pd.DataFrame:
    """Seconds and peak memory, which alone among the results depend on the machine."""
    rows = []
    for step, recorded in facts.items():
        rows.append((step, recorded["seconds"], recorded["peak_gb"]))
        if "seconds_per_member" in recorded:
            rows.append((step.replace("ensemble", "member"), recorded["seconds_per_member"], np.nan))
    table = pd.DataFrame(rows, columns=["step", "seconds", "peak_memory_gb"])
    return table.assign(paper_seconds=[published.GLOBAL.get(f"seconds_{step}", np.nan) for step in table.step])


def history_table(sizes: list[int], cutoffs: list[float], medians: list[float]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "iteration": np.arange(1, len(sizes) + 1),
            "functions": sizes,
            "cutoff": cutoffs,
            "median_elmse": medians,
        }
    )


def differences(fresh: pd.DataFrame, stored: pd.DataFrame, relative: float, absolute: float) -> list[str]:
    """Where two versions of a table disagree. Times are not compared."""
    if list(fresh.columns) != list(stored.columns) or len(fresh) != len(stored):
        return ["the rows or columns differ"]
    found = []
    for column in fresh.columns:
        ours, theirs = fresh[column], stored[column]
        if "seconds" in column:
            continue
        numeric = pd.api.types.is_numeric_dtype(ours) and pd.api.types.is_numeric_dtype(theirs)
        same = np.isclose(ours, theirs, relative, absolute, equal_nan=True) if numeric else (ours == theirs).to_numpy()
        found += [f"{fresh.iloc[row, 0]}, {column}: {ours[row]} against {theirs[row]}" for row in np.flatnonzero(~same)]
    return found
