"""The benchmark's measurements as one Markdown table and a plot."""

import os
import platform
import re
import shutil
import subprocess
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

import psutil

Results = dict[str, dict[str, float]]
Row = tuple[str, str, dict[str, float], str]  # case, time, its figures, target

HEADER = ("Case", "Seconds", "Peak GB", "Aggregation error, ppm", "Against the target")
STAGES = {
    "grid": "grid",
    "selection": "selection",
    "fit": "fit",
    "mean": "mean",
    "sd": "sd",
    "member": "each member",
    "writing": "writing",
    "prediction": "prediction",
    "ordering": "ordering",
    "factorisation": "factorisation",
    "solve": "one solve",
    "solve_in_block": "each of 64 solves",
}
PACKAGES = ("naturerun", "numpy", "scipy", "numba", "scikit-sparse", "gpboost", "gstools")


def table(results: Results) -> str:
    lines = [HEADER, ("---",) * len(HEADER)]
    for case, seconds, figures, target in _rows(results):
        error = f"{figures['error']:.1e}" if "error" in figures else ""
        lines.append((case, seconds, f"{figures['peak_gb']:.1f}" if figures else "", error, target))
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _rows(results: Results) -> Iterator[Row]:
    def whole(case: str, title: str, *targets: str) -> Row:
        return title, _seconds(results[case]["seconds"]), results[case], "; ".join(targets)

    def ratio(figure: str, case: str, other: str) -> float:
        return results[case][figure] / results[other][figure]

    if ours := results.get("command"):
        share = ours["seconds"] / (results["gpboost"]["fit"] + results["gpboost"]["prediction"])
        targets = _judge(share, 0.4, "of GPBoost's time"), _judge(ours["peak_gb"], 5, "GB")
        yield whole("command", "**Default command**: 10 members, mean and sd", *targets)
    for case, title in [("gpboost", "GPBoost"), ("gstools", "GSTools"), ("cdo", "CDO `remapbic`")]:
        if peer := results.get(case):
            yield f"{title}: {peer['input_cells']:,} to {peer['cells']:,} cells", _stages(peer), peer, ""
    for model in ("spde", "fgp", "frk"):
        if floor := results.get(f"floor_{model}"):
            stages = results[model]
            targets = [_judge(stages["member"] / floor["solve_in_block"], 3, "solves a member")]
            if model == "fgp":
                targets.append(_judge(stages["fit"] / floor["factorisation"], 60, "factorisations a fit"))
            yield f"**{model.upper()}** by stage", _stages(stages), stages, "; ".join(targets)
            yield f"CHOLMOD alone on {model.upper()}'s system", _stages(floor), {}, ""
    if "members_1000" in results:
        yield whole("members_50", "50 members, `--no-sd`")
        growth = _judge(ratio("peak_gb", "members_1000", "members_50"), 1.02, "times the memory of 50")
        yield whole("members_1000", "1,000 members, `--no-sd`", growth)
    for resolution, figures in _by_resolution(results).items():
        case, targets = f"resolution_{resolution}", []
        if resolution == 10:
            targets.append(_judge(ratio("seconds", case, "resolution_8"), 24, "times resolution 8"))
            targets.append(_judge(figures["peak_gb"], 16, "GB"))
        yield whole(case, f"Resolution {resolution}: {figures['cells']:,} cells, 2 members, `--no-sd`", *targets)
    if workflow := results.get("reproduce"):
        yield whole("reproduce", "`make reproduce` after set-up", _judge(workflow["seconds"] / 60, 15, "min"))


def _judge(value: float, limit: float, unit: str) -> str:
    return f"{value:.3g} {unit} ({'met' if value <= limit else '**missed**'}: {limit:g})"


def _seconds(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"


def _stages(figures: dict[str, float]) -> str:
    return ", ".join(f"{label} {_seconds(figures[stage])}" for stage, label in STAGES.items() if stage in figures)


def _by_resolution(results: Results) -> dict[int, dict[str, float]]:
    return {int(case[11:]): figures for case, figures in results.items() if case.startswith("resolution_")}


def describe_machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in PACKAGES)]
    if shutil.which("cdo"):
        said = subprocess.run(["cdo", "--version"], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True).stdout
        versions += [f"CDO {found}" for found in re.findall(r"Operators version (\S+)", said)]
    return (
        f"{named[1] if named else platform.processor()}, {os.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB, {platform.system()}. {', '.join(versions)}."
    )


def plot_scaling(results: Results, path: Path) -> None:
    from naturerun.plots.style import COLOURS, new_figure, save, titles

    if not (runs := _by_resolution(results)):
        return
    figure, cells = new_figure(9, 3.4), [run["cells"] for run in runs.values()]
    axes = figure.subplots(1, 2)
    for axis, key, label in zip(axes, ("seconds", "peak_gb"), ("Seconds", "GB"), strict=True):
        axis.loglog(cells, [run[key] for run in runs.values()], "o-", color=COLOURS[0])
        for run in runs.values():
            axis.annotate(f"{run[key]:.3g}", (run["cells"], run[key]), (4, 7), textcoords="offset points", ha="right")
        axis.set_xticks(cells, [f"{resolution}\n{run['cells']:,}" for resolution, run in runs.items()], fontsize=8)
        axis.set(xlabel="Resolution and cells", ylabel=label)
        axis.minorticks_off()
        axis.margins(0.14)
    titles(axes, ["Time: 2 members, no standard deviation", "Peak memory"])
    save(figure, path)
