"""Measure naturerun and its peers on the CO2 field, one process at a time. Run by `make bench`.

    python benchmarks/run.py [PART ...]

With no PART, all run. The others keep their last figures. results/bench gets the table and the scaling plot.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4
from summary import Results, describe_machine, plot_scaling, table

ROOT = Path(__file__).resolve().parent.parent
OUT, FIELD = ROOT / "results/bench", ROOT / "resources/pctm_co2.nc"

# GSTools' dense kriging takes (input cells)^2 x (fine cells). Each step is (coarsening, resolution).
GSTOOLS_LADDER = [(8, 5), (6, 6), (4, 6), (3, 6), (2, 7), (1, 8)]
GSTOOLS_SECONDS = 300

Cases = Iterator[tuple[str, dict[str, float]]]


def measure(*arguments: object, **environment: str) -> tuple[dict[str, float], str]:
    """Run Python with these arguments. Returns its time and the peak memory of its largest process, and its output."""
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(ROOT / "benchmarks")} | environment
    with subprocess.Popen(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, text=True) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), command)
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {"seconds": time.perf_counter() - start, "peak_gb": peak / 1e9}, output


def call(function: str, *arguments: Any) -> dict[str, float]:
    """A function of ours.py or peers.py, in a process of its own."""
    module = function.partition(".")[0]
    code = f"import json, sys, {module}; print(json.dumps({function}(*json.loads(sys.argv[1]))))"
    threads = {"OMP_THREAD_LIMIT": "1"} if module == "ours" else {}  # as the command line sets it
    process, output = measure("-c", code, json.dumps(arguments), **threads)
    return json.loads(output.splitlines()[-1]) | {"peak_gb": process["peak_gb"]}


def downscale(folder: str, resolution: int, *flags: str, field: object = FIELD) -> dict[str, float]:
    """The whole command, with nothing compiled beforehand."""
    output = Path(folder, "out.nc")
    with tempfile.TemporaryDirectory() as cache:
        arguments = ["downscale", field, "-o", output, "--grid", f"isea4h:{resolution}", "--quiet", *flags]
        process, _ = measure("-m", "naturerun", *arguments, NUMBA_CACHE_DIR=cache)
    with netCDF4.Dataset(output) as file:
        process |= {"error": float(file.max_aggregation_error), "cells": file.dimensions["cell"].size}
    output.unlink()
    return process


def models(folder: str) -> Cases:
    for model in ("spde", "frk", "fgp"):
        yield model, call("ours.stages", model, folder)
        yield f"floor_{model}", call("ours.floor", model, folder)


def peers(folder: str) -> Cases:
    yield "command", downscale(folder, 8, "--members", "10")
    yield "gpboost", call("peers.gpboost")
    if shutil.which("cdo"):
        yield "cdo", call("peers.cdo", folder)
    else:
        print("CDO is not installed, and is left out")


def gstools(folder: str) -> Cases:
    """Up the ladder, until the next step would take too long."""
    rate = 0.0
    for factor, resolution in GSTOOLS_LADDER:
        work = call("ours.coarsened", factor, f"{folder}/coarse.nc")["input_cells"] ** 2 * 4**resolution
        if rate * work > GSTOOLS_SECONDS:
            break
        yield "gstools", (result := call("peers.gstools", f"{folder}/coarse.nc", f"isea4h:{resolution}"))
        rate = result["prediction"] / work


def members(folder: str) -> Cases:
    for count in (50, 1000):
        yield f"members_{count}", downscale(folder, 8, "--members", str(count), "--no-sd")


def scaling(folder: str) -> Cases:
    call("ours.coarsened", 2, f"{folder}/coarse.nc")  # resolution 6 is coarser than the field itself
    for resolution in range(6, 11):
        field = f"{folder}/coarse.nc" if resolution == 6 else FIELD
        yield f"resolution_{resolution}", downscale(folder, resolution, "--members", "2", "--no-sd", field=field)


def reproduce(_: str) -> Cases:
    """What `make reproduce` runs, into a folder of its own."""
    snakemake = ["-m", "snakemake", "--quiet", "all", "--cores", "2", "--config", "name=bench_reproduce"]
    shutil.rmtree(ROOT / "results/bench_reproduce", ignore_errors=True)
    with tempfile.TemporaryDirectory() as cache:
        built, _ = measure(*snakemake, NUMBA_CACHE_DIR=cache)
    reported, _ = measure(*snakemake, "--report", "results/bench_reproduce/report.html")
    yield "reproduce", built | {"seconds": built["seconds"] + reported["seconds"]}


PARTS = {part.__name__: part for part in (models, peers, gstools, members, scaling, reproduce)}


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        sys.exit(f"unknown part {unknown.pop()!r}: use {', '.join(PARTS)}")
    OUT.mkdir(parents=True, exist_ok=True)
    saved = OUT / "measurements.json"
    results: Results = json.loads(saved.read_text()) if saved.exists() else {}
    for name in names or PARTS:
        with tempfile.TemporaryDirectory(dir=OUT) as folder:
            for case, figures in PARTS[name](folder):
                print(case, {key: float(f"{value:.3g}") for key, value in figures.items()}, flush=True)
                results[case] = figures
                saved.write_text(json.dumps(results, indent=1))
    text = f"{table(results)}\n\n{describe_machine()}\n"
    (OUT / "table.md").write_text(text)
    plot_scaling(results, OUT / "scaling.png")
    print(text)


if __name__ == "__main__":
    main(sys.argv[1:])
