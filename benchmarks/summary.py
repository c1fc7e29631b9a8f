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
STAGES = ("fit", "prediction")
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

    def against_release(case: str, title: str, share: float, gigabytes: float | None = None) -> Iterator[Row]:
        if f"{case}_new" in results:
            targets = [_judge(ratio("seconds", f"{case}_new", f"{case}_old"), share, "of 0.1.0's time")]
            targets += [_judge(results[f"{case}_new"]["peak_gb"], gigabytes, "GB")] if gigabytes else []
            yield whole(f"{case}_new", title, *targets)
            yield whole(f"{case}_old", "The same with 0.1.0, by centres")

    yield from against_release("main_cholmod", "**Main job**: 10 members, mean and sd", 0.5, 4.5)
    yield from against_release("slice_cholmod", "**Each further slice**: 1 member, `--no-sd`", 0.2)
    yield from against_release("main_superlu", "Main job without CHOLMOD", 0.5)
    yield from against_release("slice_superlu", "Each further slice without CHOLMOD", 0.333)
    yield from against_release("large", "Resolution 10: 10,485,762 cells, 2 members, `--no-sd`", 1, 16)
    for case, title in [("gpboost", "GPBoost"), ("gstools", "GSTools"), ("cdo", "CDO `remapbic`")]:
        if peer := results.get(case):
            yield f"{title}: {peer['input_cells']:,} to {peer['cells']:,} cells", _stages(peer), peer, ""
    if "month_independent" in results:
        yield whole("day", f"A day of hourly fields on {results['day']['cells']:,} cells, 4 members, `--no-sd`")
        yield whole("month", "A month of them", _judge(ratio("peak_gb", "month", "day"), 1.1, "times a day's memory"))
        overhead = _judge(ratio("seconds", "month", "month_independent"), 1.25, "times as long when coherent")
        yield whole("month_independent", "The month with `--independent`", overhead)
    if million := results.get("observe_1000000"):
        yield whole("observe_100000", "`observe`: 100,000 footprints, 10 members")
        growth = _judge(ratio("seconds", "observe_1000000", "observe_100000"), 12, "times a tenth as many")
        limits = _judge(million["seconds"], 60, "s"), _judge(million["peak_gb"], 2, "GB")
        yield whole("observe_1000000", "`observe`: 1,000,000 footprints", *limits, growth)
    if "members_1000" in results:
        yield whole("members_50", "50 members, `--no-sd`")
        growth = _judge(ratio("peak_gb", "members_1000", "members_50"), 1.02, "times the memory of 50")
        yield whole("members_1000", "1,000 members, `--no-sd`", growth)
    for resolution, figures in _by_resolution(results).items():
        if resolution < 10:
            yield whole(
                f"resolution_{resolution}", f"Resolution {resolution}: {figures['cells']:,} cells, 2 members, `--no-sd`"
            )
    if workflow := results.get("reproduce"):
        yield whole("reproduce", "`make reproduce` after set-up", _judge(workflow["seconds"] / 60, 15, "min"))


def _judge(value: float, limit: float, unit: str) -> str:
    return f"{value:.3g} {unit} ({'met' if value <= limit else '**missed**'}: {limit:g})"


def _seconds(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"


def _stages(figures: dict[str, float]) -> str:
    return ", ".join(f"{stage} {_seconds(figures[stage])}" for stage in STAGES if stage in figures)


def _by_resolution(results: Results) -> dict[int, dict[str, float]]:
    runs = {int(case[11:]): figures for case, figures in results.items() if case.startswith("resolution_")}
    return runs | ({10: results["large_new"]} if "large_new" in results else {})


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
