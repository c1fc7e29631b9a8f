"""Run one case in a process of its own, and take its time and peak memory."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import netCDF4

ROOT = Path(__file__).resolve().parent.parent
FIELD = ROOT / "resources/pctm_co2.nc"

Figures = dict[str, float]
Cases = Iterator[tuple[str, Figures]]


def measure(*arguments: object, **environment: str) -> tuple[Figures, str]:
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


def call(function: str, *arguments: Any) -> Figures:
    """A function of inputs.py or peers.py."""
    module = function.partition(".")[0]
    code = f"import json, sys, {module}; print(json.dumps({function}(*json.loads(sys.argv[1]))))"
    process, output = measure("-c", code, json.dumps(arguments))
    return json.loads(output.splitlines()[-1]) | {"peak_gb": process["peak_gb"]}


def downscale(folder: str, flags: str, field: object = FIELD, **environment: str) -> Figures:
    """The whole command, with nothing compiled beforehand."""
    output = Path(folder, "out.nc")
    with tempfile.TemporaryDirectory() as cache:
        arguments = ["downscale", field, "-o", output, "--quiet", *flags.split()]
        process, _ = measure("-m", "naturerun", *arguments, NUMBA_CACHE_DIR=cache, **environment)
    with netCDF4.Dataset(output) as file:
        process |= {"error": float(file.max_aggregation_error), "cells": file["cell_area"].size}
    output.unlink()
    return process
